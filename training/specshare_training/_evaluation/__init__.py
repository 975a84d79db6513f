"""A deviator or a policy beside the certified answer."""
