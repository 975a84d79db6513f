"""Two reference learners with a recurrent network. They train in JAX, and play in NumPy."""
