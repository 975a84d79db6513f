"""Certified bounds on what a user gets by obeying and by best responding: its exploitability.

Against a public policy, one user faces a Markov decision process (MDP) over that policy's state.
The modules, in reading order:

    bellman      that MDP, its Bellman equation, and the four rows of the bounds
    graph        the exact solution, for a policy with few states
    promises     rough bounds in any state of the index policy
    simplex      one slot of the index policy, for a whole cell of states at once
    cells        tighter bounds, by value iteration on a grid of cells
    fitted       tighter still for two or three patient users, with a plane in each cell
    best_first   an exact search of the states that matter most, from the start
    problem      what the users share: the scenario, the policy and its states
    solver       these methods combined, for one user
    auditor      all users together, and the report
    mishearing   bounds for a finite policy when users mishear the distress signal

Where the bounds stay wide, `planner` looks for a good strategy, and `estimate` measures its gain
with `episodes`. That gain is a statistical estimate, and not a certificate.
"""
