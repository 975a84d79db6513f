"""One file for each learner, and the registry from which every command learns of them."""
