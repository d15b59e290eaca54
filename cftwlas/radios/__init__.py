"""Radios on a serial port: bytes in, whole cycles of exchanges or ranges out.

`formats` lists the formats, each in a module that reads it and writes it. `receiver` turns bytes
into cycles; `connection` feeds it from a port and `capture` from a file. `simulated` and
`pseudo_terminal` are the other end of the cable.
"""
