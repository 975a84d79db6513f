"""The game in JAX. Nothing imports these modules until a JAX form is asked for."""
