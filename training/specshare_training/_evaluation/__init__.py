"""Measuring a deviator, a policy or a team against the ground truth."""
