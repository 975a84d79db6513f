"""A deviator or a joint policy, measured beside the certified answer."""
