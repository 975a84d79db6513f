"""Files, optional extras, and the look of every plot."""
