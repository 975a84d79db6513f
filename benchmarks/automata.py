"""The reach of the automaton, of punish-forgive and of the repairs, where Theorem 1 fails.

The channels have exponential gains, with a mean of 1 on the direct links. Server gains are uniform
from 1 to 1.4, and the discount is 0.95. Every figure but the time comes from the audit.
"""

import time
from itertools import islice

import numpy as np

from specshare_baselines import audit, check, make_policy
from specshare_baselines._design.repairs import repairs
from specshare_baselines._markov.chain import violation_rate
from specshare_env import Scenario, SpecShareError

ROWS = [(3, 4, 100), (4, 8, 30), (5, 16, 20)]  # Users, the mean cross gain, and channels.


def failing_channels(users, cross_gain):
    rng = np.random.default_rng([2026, users])
    while True:
        gains = rng.exponential(np.where(np.eye(users), 1, cross_gain))
        scenario = Scenario(gains=gains, server_gains=rng.uniform(1, 1.4, users), discount=0.95)
        if not check(scenario).holds:
            yield scenario


def if_it_serves(scenario, policy):
    """Its efficiency and rate of violations, if it is an exact equilibrium with all min_shares."""
    result = audit(scenario, policy)
    shares = np.array([user.obey.middle for user in result.users])
    is_exact = result.deviation_proof and result.nash_conv.high < 1e-9
    if is_exact and (shares >= np.array(scenario.min_share) - 1e-9).all():
        return shares.sum(), violation_rate(scenario, policy)
    return None


def search(scenario):
    """The automaton's figures, if one is found, and the seconds that the search took."""
    began = time.process_time()
    try:
        policy = make_policy("automaton", scenario)
    except SpecShareError:
        return None, time.process_time() - began
    seconds = time.process_time() - began
    figures = if_it_serves(scenario, policy)
    assert figures, "The audit does not confirm an automaton."
    return figures, seconds


def cells(figures):
    efficiencies, violations = np.reshape([one for one in figures if one], (-1, 2)).T
    if not len(efficiencies):
        return "0 | 0 | - | -"
    medians = f"{np.median(efficiencies):.3f} | {np.median(violations):.1%}"
    return f"{len(efficiencies)} | {np.sum(efficiencies >= 0.9)} | {medians}"


def main():
    print("| Users | Channels | Way | Serves | At 0.9 or more | Efficiency | Over the limit |")
    print("|--:|--:|---|--:|--:|--:|--:|")
    missed = False
    for users, cross_gain, count in ROWS:
        channels = list(islice(failing_channels(users, cross_gain), count))
        found, seconds = zip(*map(search, channels), strict=True)
        forgiving = [if_it_serves(one, make_policy("punish-forgive", one)) for one in channels]
        found_repairs = [
            [r for r in repairs(one) if "discount" not in r.changes] for one in channels
        ]
        kept = [(own[0].welfare_kept, 0) for own in found_repairs if own]
        ways = {
            f"`automaton`, in {np.median(seconds):.1f} s": found,
            "`punish-forgive`": forgiving,
            "A repair": kept,
        }
        for way, figures in ways.items():
            print(f"| {users} | {count} | {way} | {cells(figures)} |", flush=True)
        if users == 3:
            efficiencies = np.array([one[0] for one in found if one])
            missed = np.sum(efficiencies >= 0.9) < 75 or np.median(efficiencies) < 0.98
            missed |= np.median(seconds) > 3
    raise SystemExit("The three-user automata miss a target." if missed else 0)


if __name__ == "__main__":
    main()
