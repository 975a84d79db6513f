"""Exploitability: `audit` and `best_response`, for public policies and for teams."""
