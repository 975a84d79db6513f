"""How often `automaton`, `punish-forgive` and a repair give an equilibrium where Theorem 1 fails.

    python benchmarks/automata.py          the three-user automata, which `make bench` checks
    python benchmarks/automata.py --all    the whole table

The channels have exponential gains, with a mean of 1 on the direct links. Server gains are uniform
from 1 to 1.4, and the discount is 0.95. Every figure except the time comes from the audit.
"""

import sys
from contextlib import suppress
from itertools import islice

import numpy as np
from timing import finish, timed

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
    """The efficiency and rate of violations, for an exact equilibrium that meets `min_share`."""
    result = audit(scenario, policy)
    shares = np.array([user.obey.middle for user in result.users])
    is_exact = result.deviation_proof and result.nash_conv.high < 1e-9
    if is_exact and (shares >= np.array(scenario.min_share) - 1e-9).all():
        return shares.sum(), violation_rate(scenario, policy)
    return None


def automaton_for(scenario):
    with suppress(SpecShareError):  # The search may find none.
        return make_policy("automaton", scenario)
    return None


def search(scenario):
    """The automaton's figures, if one is found, and the CPU seconds that the search took."""
    seconds, policy = timed(automaton_for, scenario)
    if policy is None:
        return None, seconds
    figures = if_it_serves(scenario, policy)
    assert figures, "The audit does not confirm an automaton."
    return figures, seconds


def cells(figures):
    efficiencies, violations = np.reshape([one for one in figures if one], (-1, 2)).T
    if not len(efficiencies):
        return "0 | 0 | - | -"
    medians = f"{np.median(efficiencies):.3f} | {np.median(violations):.1%}"
    return f"{len(efficiencies)} | {np.sum(efficiencies >= 0.9)} | {medians}"


def alternatives(channels):
    """The figures of `punish-forgive`, and of the best repair that keeps the discount."""
    forgiving = [if_it_serves(one, make_policy("punish-forgive", one)) for one in channels]
    found = [[r for r in repairs(one) if "discount" not in r.changes] for one in channels]
    repaired = [(own[0].welfare_kept, 0) for own in found if own]
    return {"`punish-forgive`": forgiving, "A repair": repaired}


def misses(found):
    efficiencies = np.array([one[0] for one in found if one])
    if np.sum(efficiencies >= 0.9) < 75:
        yield "Fewer than 75 three-user channels have an automaton with an efficiency of 0.9"
    elif np.median(efficiencies) < 0.98:
        yield "The median efficiency of the three-user automata is under 0.98"


def main(is_whole_table):
    print("| Users | Channels | Policy | Serves | At 0.9 or more | Efficiency | Over the limit |")
    print("|--:|--:|---|--:|--:|--:|--:|")
    missed = []
    for users, cross_gain, count in ROWS if is_whole_table else ROWS[:1]:
        channels = list(islice(failing_channels(users, cross_gain), count))
        found, seconds = zip(*map(search, channels), strict=True)
        policies = {f"`automaton`, in {np.median(seconds):.1f} s": found}
        if is_whole_table:
            policies |= alternatives(channels)
        for policy, figures in policies.items():
            print(f"| {users} | {count} | {policy} | {cells(figures)} |", flush=True)
        if users == 3:
            missed += misses(found)
    finish(missed)


if __name__ == "__main__":
    main("--all" in sys.argv)
