"""Agents whose state is passed in and out, and the checks that they are pure functions."""
