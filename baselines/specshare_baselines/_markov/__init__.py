"""A finite policy as a Markov chain: its states, its values and its long run."""
