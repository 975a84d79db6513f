"""Many trainings: what a job is, where it runs, and when a saved one counts."""
