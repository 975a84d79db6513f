"""`team` and `hardened`: recurrent policies for all users, trained by policy gradients in JAX."""
