"""The reference learner on the bits: a tree of all histories that it has met."""
