"""Self-play learners whose result is a table over a clock and the last bits."""
