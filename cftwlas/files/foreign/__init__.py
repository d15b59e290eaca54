"""Ranges from logs, bags and topics that other programs wrote.

records.py  a row, a line of JSON or a message -> named fields
names.py    what a field's name says of it
sample.py   the first records -> the fields that may be ranges, and those that go with them
guess.py    those -> which field is the time, the tag, the anchor and the range: a Reading
reading.py  a Reading and a record -> ranges
"""
