"""Ground truth for teams of users' own agents, through an automaton that is read off them."""
