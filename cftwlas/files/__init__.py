"""Readers and writers. Readers raise InputError, and report what they skip through `logging`."""
