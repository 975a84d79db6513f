"""`load_scenario`: from a name, an id, a file or an environment to a scenario."""
