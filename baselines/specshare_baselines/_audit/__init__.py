"""Certified bounds on what a user gets by obeying and by best responding: its exploitability.

Against a public policy, one user faces a Markov decision process (MDP) over that policy's state.
`graph` solves it exactly where the states are few. Otherwise `promises` and `cells` bound the value
in any state, and `best_first` follows the states that matter most. `solver` joins those.
"""
