"""The exploitability of a team of functional agents.

If every agent is a pure function of public observations, the team is a public policy. Its state is
all users' memories, the window of past bits and the clock. A deviator then faces a Markov decision
process (MDP) over that state.

- `listing`: if finitely many states can be reached, list them and solve the MDP exactly.
- `aggregation`: otherwise group the states around representative ones, and solve that smaller MDP.
- `episodes` and `estimate`: play the smaller MDP's best response against the real agents. What it
  gains there is a true lower bound. What it gains in the smaller MDP is only a prediction.
"""
