"""Two reference learners with a recurrent network. They train in JAX, and play in NumPy.

`q_learning` and `model_based` each hold one method and its loss, over the loop in `training`.
These three import JAX, so they are imported only when a training starts.
"""
