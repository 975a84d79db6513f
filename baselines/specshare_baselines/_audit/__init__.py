"""Certified bounds on what a user gets by obeying and by best responding."""
