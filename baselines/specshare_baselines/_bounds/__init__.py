"""Certified bounds on what a user gets by obeying and by best responding: its exploitability.

Against a public policy, one user faces a Markov decision process (MDP) over that
policy's state. The files, in the order in which to read them:

    bellman      that MDP, its Bellman equation, and the four rows of the bounds
    graph        the exact solution, where the states are few
    promises     rough bounds in any state of the index policy
    cells        finer ones, by value iteration on a grid
    best_first   the states that matter most, followed exactly from the start
    solver       those four joined, for one user
    auditor      all users together
    response     the strategy that goes with the bounds: `best_response`

Where the bounds stay wide, `planner` looks for a good strategy, and `estimate` measures
it with `episodes`. That is evidence, and no certificate. `states` compares states.
"""
