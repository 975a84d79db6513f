"""What two users who can pay each other gain against the index policy, where Theorem 1 holds.

Inside the theorem a promise is the user's value of obeying. So the pair's gain is the discounted
sum of its one-slot advantages, and it can profit only if one of those is positive. The pair here
always takes its best one, which gives a lower bound on what it could gain.
"""

from itertools import combinations, islice, product

import numpy as np
from healing import channels

from specshare_baselines import IndexPolicy
from specshare_env import Scenario

CHANNELS = 60
EPISODES = 2000
KNOWN_CASE = Scenario(gains=[[1, 0.3, 1], [20, 1, 1], [20, 20, 1]], discount=0.97)


def best_move(scenario, fines, pair, active):
    """The pair's largest one-slot advantage in this user's turn, and its chance of distress."""
    game = scenario.game
    obeyed = np.diag(game.solo_levels)[:, [active]]
    choices = np.array(list(product(*(range(game.num_levels[user]) for user in pair)))).T
    profiles = np.repeat(obeyed, choices.shape[1], axis=1)
    profiles[list(pair)] = choices
    obeying, outcome = game.outcome(obeyed), game.outcome(profiles)

    # Distress moves each silent user's fine to the active user.
    transfers = -fines[active]
    transfers[active] = fines[active].sum()
    added_distress = outcome.distress_probability - obeying.distress_probability
    added_shares = (outcome.payoffs - obeying.payoffs) / game.max_payoffs[:, None]
    advantages = (added_shares + np.outer(transfers, added_distress))[list(pair)].sum(axis=0)
    return advantages.max(), outcome.distress_probability[advantages.argmax()]


def pair_gain(scenario, pair, rng):
    policy = IndexPolicy(scenario)
    turns = range(scenario.num_users)
    advantages, distress = np.array([best_move(scenario, policy.fines, pair, u) for u in turns]).T
    if advantages.max() < 1e-9:
        return 0.0

    states = np.tile(np.array(policy.start())[:, None], EPISODES)
    discount = scenario.discount
    gain = 0.0
    for slot in range(round(10 / (1 - discount))):
        active = policy.play(states).argmax(axis=0)
        gain += (1 - discount) * discount**slot * advantages[active].mean()
        states = policy.advance(states, rng.random(EPISODES) < distress[active])
    return gain


def most_for_a_pair(scenario, rng):
    return max(pair_gain(scenario, pair, rng) for pair in combinations(range(3), 2))


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print(f"The known case: a pair gains {most_for_a_pair(KNOWN_CASE, rng):.3f}")
    gains = [most_for_a_pair(one, rng) for one in islice(channels(3, 4, True), CHANNELS)]
    profits = [gain for gain in gains if gain > 0]
    print(f"{len(profits)} of {CHANNELS} channels, with a median gain of {np.median(profits):.3f}")
