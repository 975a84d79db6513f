"""`better-reply` on fresh channels like those of the sharing track.

    python benchmarks/replies.py [SEED [COUNT]]

Theorem 1 fails on each, `automaton` has an efficiency of 0.9 or more, and every other one fades.
Try out settings here, and not on the suite.
"""

import sys

import numpy as np

from specshare_baselines import check
from specshare_env import Scenario, SpecShareError
from specshare_training import score, train

CROSS_GAINS = {3: 4, 4: 8, 5: 16}  # Their mean, by the number of users.


def is_like_the_track(scenario):
    if check(scenario).holds:
        return False
    try:
        return score(scenario, "automaton").efficiency >= 0.9
    except SpecShareError:
        return False


def channel(seed, number):
    rng = np.random.default_rng([seed, number])
    users = (3, 3, 4, 4, 3, 3, 5, 4)[number % 8]
    while True:
        scenario = Scenario(
            gains=rng.exponential(np.where(np.eye(users), 1, CROSS_GAINS[users])),
            server_gains=rng.uniform(1, 1.4, users),
            discount=0.95,
            fading="rayleigh" if number % 2 else None,
        )
        scenario = scenario.replace(weights=1 / scenario.game.max_payoffs)
        if is_like_the_track(scenario):
            return scenario


def efficiency_in_equilibrium(scenario, result):
    """The track's score."""
    is_stable = result["certified_nash_conv"][1] <= 0.01
    is_fair = np.all(np.array(result["shares"]) >= scenario.min_share)
    return result["efficiency"] if is_stable and is_fair else 0


def main(seed=100, count=24):
    scores = []
    print("| Users | Fading | Efficiency | NashConv | Score |\n|--:|---|--:|--:|--:|")
    for number in range(count):
        scenario = channel(seed, number)
        found = train(scenario, algo="better-reply", seed=number).result
        scores.append(efficiency_in_equilibrium(scenario, found))
        figures = f"{found['efficiency']:.3f} | {found['nash_conv']:.4f} | {scores[-1]:.3f}"
        print(f"| {scenario.num_users} | {scenario.fading} | {figures} |")
    print(f"The mean score is {np.mean(scores):.2f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
