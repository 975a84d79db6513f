"""The self-play scores of a public policy: efficiency, fairness, exploitability and protection."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from specshare_baselines._audit.auditor import TIGHT, certify
from specshare_baselines._basics.estimates import Interval, horizon
from specshare_baselines._basics.progress import watching_progress
from specshare_baselines._evaluation.deviation import evaluation_generator
from specshare_baselines._evaluation.simulation import simulate
from specshare_baselines._play.simulation import rollout
from specshare_baselines._policies.punishment import top_profile
from specshare_baselines._search.sketch import SketchRow, sketch
from specshare_baselines._theory.mixing import Mixing
from specshare_env import PublicPolicy, Scenario
from specshare_env.internal import TooLargeError

_MOST_CASES_ON_A_PATH = 4096
# The sample from which behaviour is described.
_SAMPLE_EPISODES = 256
_SAMPLE_TAIL = 0.01
_MOST_SAMPLE_SLOTS = 500
_MOSTLY = 0.9


@dataclass(frozen=True)
class Score:
    """A policy with everyone obeying, in shares.

    Attributes:
        efficiency: the sum of the shares; taking turns gives 1.
        nash_conv: the sum of the users' gains from best responding.
        nash_conv_kind: "exact". Where the audit cannot pin it, the larger of the "RL attacker's
            lower bound" and the "audit's lower bound".
        attacked_nash_conv: the RL attacker's lower bound, where one was trained.
        certified_nash_conv: the audit's interval, however wide; None if the audit is too large.
        limit_violation_rate: how often the true load is over `it_limit`, by simulation.
        behaviour: what the users do, in words.
        jams: whether all send at top power in over 90% of the first slots.
        states: for a policy given as tables, the few states that carry the weight: a name, the
            weight, the play in words, and the names of the next states after quiet and distress.
    """

    scenario: str
    seed: int
    shares: tuple[float, ...]
    efficiency: float
    worst_share: float
    nash_conv: float
    nash_conv_kind: str
    attacked_nash_conv: float | None
    certified_nash_conv: Interval | None
    limit_violation_rate: float
    distress_rate: float
    behaviour: str
    states: tuple[SketchRow, ...] = ()
    jams: bool = False


def _behaviour(
    scenario: Scenario, policy: PublicPolicy, rng: np.random.Generator
) -> tuple[bool, str]:
    """Whether the users jam, and what they do in words."""
    game = scenario.game
    slots = min(horizon(scenario.discount, _SAMPLE_TAIL), _MOST_SAMPLE_SLOTS)
    steps = islice(rollout(game, policy, _SAMPLE_EPISODES, rng), slots)
    levels = np.hstack([step.levels for step in steps])
    jamming = (top_profile(game) == levels.T).all(axis=1).mean()
    senders = np.count_nonzero(levels, axis=0)
    if jamming > _MOSTLY and game.num_users > 1:
        return True, f"jamming: all send at top power in {jamming:.0%} of slots"
    return False, (
        f"one user sends in {np.mean(senders == 1):.0%} of slots, several in "
        f"{np.mean(senders > 1):.0%}, and none in {np.mean(senders == 0):.0%}"
    )


def measure_sharing(
    scenario: Scenario,
    policy: PublicPolicy,
    episodes: int | None,
    seed: int,
    attack: Callable[[], float],
) -> Score:
    """`attack` gives a lower bound on NashConv, where the audit cannot pin it down."""
    rng = evaluation_generator(seed)
    played = simulate(scenario, policy, episodes=episodes, seed=rng)
    shares = played.shares.tolist()

    certified = None
    with suppress(TooLargeError):
        audited = certify(scenario, policy)
        certified = audited.nash_conv
        if all(user.obey.width <= TIGHT for user in audited.users):
            shares = [user.obey.middle for user in audited.users]

    attacked = None
    if certified and certified.width <= TIGHT:
        nash_conv = certified.middle
        kind = "exact"
    else:
        attacked = attack()
        if certified and certified.low > attacked:
            nash_conv = certified.low
            kind = "audit's lower bound"
        else:
            nash_conv = attacked
            kind = "RL attacker's lower bound"

    jams, behaviour = _behaviour(scenario, policy, rng)
    return Score(
        scenario=scenario.name,
        seed=seed,
        shares=tuple(shares),
        efficiency=sum(shares),
        worst_share=min(shares),
        nash_conv=nash_conv,
        nash_conv_kind=kind,
        attacked_nash_conv=attacked,
        certified_nash_conv=certified,
        limit_violation_rate=played.limit_violation_rate,
        distress_rate=played.distress_rate,
        behaviour=behaviour,
        jams=jams,
        states=sketch(scenario, policy) if certified else (),
    )


def path_point(
    steps: int, scenario: Scenario, policy: PublicPolicy
) -> list[tuple[int, float, float]]:
    """A point on a population's way through training: the steps, the efficiency and NashConv. There
    is none where the audit would hold up the training. No learner sees it."""
    try:
        Mixing(scenario.game, 0, _MOST_CASES_ON_A_PATH)  # Built only to see that it is small.
        with watching_progress(lambda activity, done, total: None):
            result = certify(scenario, policy)
    except TooLargeError:
        return []
    efficiency = sum(user.obey.middle for user in result.users)
    return [(steps, efficiency, result.nash_conv.middle)]
