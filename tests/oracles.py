"""Slow and obvious answers in plain Python, which share no arithmetic with the product."""

import functools
import itertools
import math

import numpy as np
from hypothesis import strategies as st
from scipy import stats

from specshare_baselines import check
from specshare_env import Scenario

TWO_TO_FIVE = st.integers(2, 5)
SOUND = ("default", "three-users", "five-users")
ASYMMETRIC = {
    "gains": [[1, 3], [1.5, 0.8]],
    "server_gains": [1, 1.25],
    "noise": [1, 0.5],
    "discount": 0.85,
    "target": [0.6, 0.4],
}


def symmetric(users, cross, **keys):
    return Scenario(gains=np.where(np.eye(users), 1, cross), **keys)


@functools.cache
def faded_rate(signal, interferers, shape):
    """E log2(1 + SINR) as a sum over a grid of every link's fade. Powers are over the noise."""
    fades = np.exp(np.arange(-34, 4.5, 0.4))
    weights = 0.4 * fades * stats.gamma(shape, scale=1 / shape).pdf(fades)
    heard, chances = np.ones(1), np.ones(1)
    for power in filter(None, interferers):
        heard = np.add.outer(heard, power * fades).ravel()
        chances = np.outer(chances, weights).ravel()
    return float(weights @ np.log2(1 + np.outer(signal * fades, 1 / heard)) @ chances)


def slot(scenario, profile):
    """Throughputs, load and the distress probability under a Gaussian error."""
    users = range(scenario.num_users)
    power = [float(scenario.game.power_levels[i][profile[i]]) for i in users]
    rates = []
    for i in users:
        heard = sum(power[j] * scenario.gains[j][i] for j in users if j != i) + scenario.noise[i]
        rates.append(math.log2(1 + power[i] * scenario.gains[i][i] / heard))
        if scenario.fading:
            received = [power[j] * scenario.gains[j][i] / scenario.noise[i] for j in users]
            shape = 1 if scenario.fading == "rayleigh" else scenario.fading
            rates[i] = faded_rate(received.pop(i), tuple(received), shape)
    load = sum(p * g for p, g in zip(power, scenario.server_gains, strict=True))
    tail = math.erfc((scenario.it_limit - load) / math.sqrt(2 * scenario.error_variance)) / 2
    return rates, load, tail


def profiles(scenario):
    return itertools.product(*map(range, scenario.game.num_levels))


def facing(scenario, play, user, level):
    """Expected share and distress probability in one state; `level` None means obeying."""
    share = distress = 0.0
    choices = [
        [(int(own), 1.0)] if np.ndim(own) == 0 else [(a, p) for a, p in enumerate(own) if p]
        for own in play
    ]
    if level is not None:
        choices[user] = [(level, 1.0)]
    for combination in itertools.product(*choices):
        rates, _, tail = slot(scenario, [a for a, _ in combination])
        chance = math.prod(p for _, p in combination)
        share += chance * rates[user] / scenario.game.max_payoffs[user]
        distress += chance * tail
    return share, distress


def search_histories(scenario, policy, user, depth, obey, state=None):
    """The value of the first `depth` slots, over every signal history and every level."""
    d = scenario.discount
    levels = [None] if obey else range(scenario.game.num_levels[user])

    def value(state, left):
        if not left:
            return 0.0
        quiet, loud = (value(policy.advance(state, np.array([y])), left - 1) for y in (False, True))
        options = (facing(scenario, policy.play(state)[..., 0], user, a) for a in levels)
        return max((1 - d) * u + d * (p * loud + (1 - p) * quiet) for u, p in options)

    return value(np.reshape(policy.start(), (-1, 1)) if state is None else state, depth)


def random_scenario(seed, users):
    """Asymmetric in every key, with strong interference and levels of each user's own."""
    rng = np.random.default_rng(seed)
    gains = rng.uniform(users, 4 * users, (users, users))
    np.fill_diagonal(gains, rng.uniform(0.6, 1.5, users))
    server_gains = rng.uniform(0.7, 1.4, users)
    tops = rng.uniform(9.2, 9.5, users) / server_gains
    return Scenario(
        gains=gains,
        server_gains=server_gains,
        noise=rng.uniform(0.5, 2, users),
        power_levels=[np.linspace(0, top, rng.integers(2, 6)) for top in tops],
        discount=rng.uniform(0.9, 0.97),
        min_share=0.02,
    )


@st.composite
def scenarios(draw, users=TWO_TO_FIVE):
    return random_scenario(draw(st.integers(0, 10**6)), draw(users))


@st.composite
def sound_scenarios(draw, users=TWO_TO_FIVE):
    """The theorem holds, at a random target and a discount down to the least that works."""
    scenario = draw(scenarios(users).filter(lambda s: check(s).holds))
    theorem = check(scenario)
    split = np.array([draw(st.integers(0, 4)) for _ in theorem.floors]) + 1e-9
    return scenario.replace(
        target=theorem.floors + (1 - theorem.floors.sum()) * split / split.sum(),
        discount=theorem.min_discount + draw(st.floats(0, 0.8)) * (1 - theorem.min_discount),
    )
