"""Policies as tables over a clock and the last bits: exact values, gradients, and the search."""
