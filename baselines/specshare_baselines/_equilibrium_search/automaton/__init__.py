"""The search for a small automaton that is an exact equilibrium, where Theorem 1 gives none.

An automaton has a few states. Each plays one profile, and has a next state for each distress bit.
One linear solve gives all its values. It is a perfect public equilibrium if nobody gains by leaving
it for one slot in any state (the one-shot deviation principle). So a candidate is cheap to check
exactly, and the search only has to propose many.

`menu` lists what a state may play, and `judging` checks batches of automata. `listing` proposes all
the smallest ones, and `annealing` larger ones. `search` joins those, and keeps the best. `healing`
is the same annealing with another aim: to recover from a misheard bit.
"""
