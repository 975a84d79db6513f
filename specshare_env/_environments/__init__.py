"""Every form of the environment, with its observations and rendering."""
