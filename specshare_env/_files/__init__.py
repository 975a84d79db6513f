"""Readers for users' files. None of them runs code or unpickles."""
