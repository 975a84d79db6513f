"""`frontier`: certified and learned gains as a parameter of the scenario varies."""
