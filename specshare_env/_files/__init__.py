"""Readers for users' files. None of them runs code or unpickles.

`documents.py` reads a scenario's keys. `tables.py` reads a table of gains, and says
which of the other modules takes which format.
"""
