"""Theorem 1: its equations, its conditions, and the welfare that picks the target."""
