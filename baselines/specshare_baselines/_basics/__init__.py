"""Intervals, horizons and progress reports."""
