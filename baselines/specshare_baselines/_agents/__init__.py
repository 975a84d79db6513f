"""Users' own agents and teams: functional agents, agents with hidden state, and models."""
