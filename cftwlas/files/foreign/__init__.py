"""Ranges from logs, bags and topics that other programs wrote.

records.py  a message -> named fields; tables.py and json_log.py do the same for text
names.py    what a field's name says of it
sample.py   the first records -> the fields that may be ranges, and those that go with them
links.py    those -> the range, its anchor and its tag
guess.py    and its time and units: a Reading
reading.py  a Reading and a record -> ranges
live.py     the same for messages as they come
"""
