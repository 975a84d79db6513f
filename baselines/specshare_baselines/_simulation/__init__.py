"""Simulating batches of episodes under a policy, a team or a deviator."""
