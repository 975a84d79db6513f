"""Playing a policy: in batches, as one agent, or as the opponents of a deviator."""
