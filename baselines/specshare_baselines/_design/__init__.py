"""The designer's problem: which policy to use, how to repair a scenario, and pilots."""
