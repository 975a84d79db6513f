"""The tasks that load by id, and the frozen values that describe any task."""
