"""Audit another repeated game: the prisoner's dilemma with a noisy public signal.

Low power means cooperating, and high power means defecting. There is no distress signal with
probability P, Q or R when two, one or no players cooperate. Defecting earns 1 more, and costs the
other player 3.
"""

import numpy as np
from scipy.special import ndtr, ndtri

import specshare

P, Q = 0.8, 0.4
STEP = ndtri(P) - ndtri(Q)  # One defector's interference, in standard deviations of the noise.
R = ndtr(ndtri(Q) - STEP)
# Silence is also an action. It looks like cooperating but earns nothing, so no player chooses it.
LOW = 1e-9

# Both policies cooperate in state 0 and defect in state 1. They differ in where each signal leads.
GRIM_TRIGGER = specshare.FinitePolicy([[1, 1], [2, 2]], successors=[[0, 1], [1, 1]])
LAST_SIGNAL = specshare.FinitePolicy([[1, 1], [2, 2]], successors=[[0, 1], [0, 1]])


def payoff(power, sinr):
    defects = power > LOW
    return np.where(power > 0, 4 + defects - 3 * defects[::-1], 0)


def is_equilibrium(policy, discount):
    game = specshare.Scenario(
        gains=np.ones((2, 2)),
        payoff=payoff,
        power_levels=[LOW, STEP],
        it_limit=ndtri(P),
        error_variance=1,
        max_false_alarm=0.5,
        discount=discount,
    )
    return specshare.audit(game, policy).deviation_proof


if __name__ == "__main__":
    print(
        f"In theory, grim trigger holds from a discount of {1 / (3 * P - 2 * Q):.4f}, and following"
    )
    print(f"the last signal from {1 / (3 * P - 2 * Q - R):.4f} to {1 / (P + 2 * Q - 3 * R):.4f}.")
    for discount in (0.6, 0.65, 0.7, 0.8):
        verdicts = [is_equilibrium(policy, discount) for policy in (GRIM_TRIGGER, LAST_SIGNAL)]
        print("At {}: grim trigger {}, the last signal {}".format(discount, *verdicts))
