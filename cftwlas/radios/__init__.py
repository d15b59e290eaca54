"""Radios on a serial port, on the network or in a capture: bytes in, whole cycles out.

`formats` is the table of what radios speak. `text` and `binary` cut a stream into named fields as
a row of it declares, `fields` makes answers of those, and `detection` finds the row. `receiver`
gathers cycles; `connection`, `network` and `capture` feed it.
"""
