"""Searches for equilibria that use the model: small automata, and gradient ascent on tables."""
