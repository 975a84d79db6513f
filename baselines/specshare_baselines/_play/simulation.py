"""Batches of episodes under a public policy.

`rollout` plays many episodes side by side, with the batch on the last axis. `simulate`
weighs their slots by the discount and averages over episodes, which gives a Monte Carlo
estimate of each user's share.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics import estimates
from specshare_baselines._basics.exact import repeated
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._policies.following import checked_play, draw_levels
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_env import PublicPolicy
from specshare_env.internal import (
    Array,
    Default,
    ScenarioLike,
    StageGame,
    channel_of,
    check_memory,
    check_whole,
    draw_distress,
    generator,
    resolve_policy,
)

_BYTES_A_NUMBER = 8.0


class Step(NamedTuple):
    """One slot of a batch of episodes: the policy's state, what it asked for, and what happened."""

    states: Array
    prescribed: Array
    levels: Array
    distress: Array
    power: Array
    payoffs: Array
    load: Array
    distress_probability: Array


def check_episodes(
    game: StageGame,
    policy: PublicPolicy,
    episodes: int | None,
    discount: float,
    inputs: int = 0,
) -> int:
    """How many episodes to play side by side, if they fit. A deviator sees `inputs` numbers."""
    estimates.slot_weights(discount)  # Refuses a horizon that could not be played.
    count = estimates.default_episodes(discount) if episodes is None else episodes

    # A rough count of the numbers that one episode holds at a time.
    start = repeated(policy.start(), 1)
    for_policy = 4 * (start.size + np.size(policy.play(start)))
    for_channel = 10 * game.num_users + 16
    numbers = for_policy + for_channel + inputs

    size = _BYTES_A_NUMBER * numbers * check_whole("episodes", count, 2)
    check_memory(size, f"Playing {count:,} episodes", "Ask for fewer episodes.")
    return count


def rollout(
    game: StageGame,
    policy: PublicPolicy,
    episodes: int,
    rng: np.random.Generator,
    deviate: Callable[[int, Array, Array], None] | None = None,
) -> Iterator[Step]:
    """Slots without end. `deviate(slot, states, levels)` may overwrite the levels in place."""
    states = repeated(policy.start(), episodes)
    slot = 0
    while True:
        prescribed = draw_levels(checked_play(policy, states, game), rng)
        levels = prescribed.copy()
        if deviate:
            deviate(slot, states, levels)
        outcome = game.outcome(levels)
        distress = draw_distress(outcome.distress_probability, rng)
        yield Step(states, prescribed, levels, distress, *outcome)
        states = policy.advance(states, distress)
        slot += 1


@dataclass(frozen=True, eq=False)
class Simulation:
    """Discounted averages over episodes. The rates weigh slots as the payoffs do.

    Attributes:
        shares: each user's long-run payoff over its best solo payoff.
        share_intervals: their 95% intervals.
        payoffs: the same in the payoff's own unit.
        distress_rate: how often the bit is raised.
        limit_violation_rate: how often the true load is over `it_limit`.
    """

    shares: Array
    share_intervals: tuple[estimates.Interval, ...]
    payoffs: Array
    distress_rate: float
    limit_violation_rate: float
    episodes: int
    slots: int


def _share_interval(shares: Array) -> estimates.Interval:
    """The 95% interval of one user's share, widened by the slots that were not played."""
    margin = estimates.margin_of_error(shares) + estimates.TAIL
    return estimates.centred(shares.mean(), margin)


def simulate(
    scenario: ScenarioLike,
    policy: PolicyLike = Default.POLICY,
    *,
    episodes: int | None = None,
    seed: int | np.random.Generator = 0,
) -> Simulation:
    """Play a policy with every user obeying, until under a millionth of the weight remains.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        policy: a policy's name, a `PublicPolicy`, or a function from the scenario to one.
        episodes: how many. By default 8,192, or fewer long ones.
        seed: a seed or a generator.

    Returns:
        Each user's discounted share, and the rates of distress and of broken limits.
    """
    spec, policy = resolve_policy(scenario, policy)
    scenario = spec.scenario
    game = scenario.game
    policy = make_policy(policy, scenario)
    episodes = check_episodes(game, policy, episodes, scenario.discount)
    steps = rollout(game, policy, episodes, generator(seed))
    weights = estimates.slot_weights(scenario.discount)
    servers = channel_of(game).servers

    payoffs = np.zeros((game.num_users, episodes))
    distress = 0.0
    violations = 0.0
    for slot, (weight, step) in enumerate(zip(weights, steps, strict=False)):
        report_progress("Simulating slots", slot + 1, len(weights))
        payoffs += weight * step.payoffs
        distress += weight * step.distress.mean()
        violations += weight * servers.are_broken(step.load).mean()

    shares = payoffs / game.max_payoffs[:, None]
    return Simulation(
        shares=shares.mean(axis=1),
        share_intervals=tuple(_share_interval(row) for row in shares),
        payoffs=payoffs.mean(axis=1),
        distress_rate=min(float(distress), 1.0),
        limit_violation_rate=min(float(violations), 1.0),
        episodes=episodes,
        slots=len(weights),
    )
