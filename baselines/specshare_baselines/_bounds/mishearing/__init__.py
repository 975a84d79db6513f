"""Certified bounds on what a user gains by deviating when bits are misheard.

Each user runs its own copy of a finite policy on the bits that it heard, so monitoring is private.
A deviator does not know the states of the others' copies, and faces a partially observable Markov
decision process (POMDP). Its best response cannot be computed in general, so we bound its value:

    process      the POMDP, the exact value of an automaton in it, and the upper bound
    search       the search for a good deviating automaton, whose value is the lower bound
    certificate  both bounds for one user
"""
