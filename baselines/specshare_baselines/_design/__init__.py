"""The designer's problem: which policy to use, repairs, pilots, and the paper's experiments."""
