"""Readers for scenario files and gain tables. None of them runs code or unpickles.

`documents.py` reads a scenario's keys. `tables.py` reads a gain table, and lists which module
handles each file format.
"""
