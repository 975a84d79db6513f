"""Scenarios: their keys, presets and validation."""
