"""Search hand-written TDMA rules for the strongest controls of the sharing track.

    python benchmarks/controls.py

Every rule gets its exact graded score on twelve practice tasks and on the suite's six tasks. The
rules are listed by their mean on the practice tasks, followed by the best rule on the suite.
"""

from itertools import product

import numpy as np

import specshare
from specshare_baselines._bounds.auditor import certify
from specshare_baselines._markov.chain import violation_rate
from specshare_training._benchmark.controls import FOR_EVER, TurnRule, turn_policy
from specshare_training._benchmark.suites import track_tasks
from specshare_training._evaluation.grading import graded_score

PRACTICE_SEED = 100
SHOWN = 10


def family():
    punishments = [(0, FOR_EVER), *product((1, 2, 3), (4, 16, FOR_EVER))]
    backoffs = [(0, 0), (0, 1), (1, 1), (2, 2)]
    return [
        TurnRule(*backoff, quiet_slots, *punishment)
        for backoff, quiet_slots, punishment in product(backoffs, (0, 1, 2, 3, 5), punishments)
        if punishment[0] != 1 or backoff[0] == backoff[1]  # With one strike, nobody retries.
    ]


def grade(rule, task):
    scenario = task.scenario
    policy = turn_policy(rule, scenario)
    found = certify(scenario, policy)
    shares = [user.obey.middle for user in found.users]
    rate = violation_rate(scenario, policy)
    return graded_score(shares, scenario.min_share, found.nash_conv.high, rate)


if __name__ == "__main__":
    rules = family()
    practice_tasks = specshare.generate_tasks(12, PRACTICE_SEED, suite="v5")
    suite_tasks = track_tasks("sharing", "v5")
    practice = np.array([[grade(rule, task) for task in practice_tasks] for rule in rules])
    suite = np.array([[grade(rule, task) for task in suite_tasks] for rule in rules])

    print(f"{len(rules)} rules\npractice   suite   rule")
    for place in np.argsort(-practice.mean(axis=1))[:SHOWN]:
        print(f"{practice[place].mean():8.3f}   {suite[place].mean():.3f}   {rules[place]}")
    reduced_grim = suite[rules.index(TurnRule(1, 1, strikes=1))].mean()
    better = (suite.mean(axis=1) > reduced_grim).sum()
    print(f"{better} rules beat reduced-grim ({reduced_grim:.3f}) on the suite")
    best = suite.mean(axis=1).argmax()
    print(f"The best on the suite itself: {suite[best].mean():.3f}, {rules[best]}")
    print(f"The best rule for each task of the suite: {suite.max(axis=0).mean():.3f}")
