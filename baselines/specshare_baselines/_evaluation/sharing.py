"""The self-play scores of a public policy: efficiency, fairness, exploitability and protection."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from specshare_baselines import Interval, make_policy, simulate
from specshare_baselines._evaluation.deviation import evaluate, evaluation_generator
from specshare_baselines.internal import (
    TIGHT,
    PolicyLike,
    SketchRow,
    certify,
    horizon,
    report,
    rollout,
    sketch,
    top_profile,
)
from specshare_env import PublicPolicy, Scenario, load_scenario
from specshare_env.internal import ScenarioLike, TooLargeError
from specshare_training._basics.config import Lesson
from specshare_training._learners.registry import learner_named
from specshare_training._learners.settings import make_settings

EXACT = "exact"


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


def _attack(scenario: Scenario, policy: PublicPolicy, steps: int | None, seed: int) -> float:
    """PPO against each user in turn; each counts with the low end of its gain's interval."""
    settings = make_settings(scenario, "ppo", steps=steps)
    total = 0.0
    for user in range(scenario.num_users):
        stage = f"Attacking user {user} of {scenario.num_users} with PPO"
        progress = partial(report, stage, total=settings.steps)
        lesson = Lesson(scenario, user, policy, settings, seed, progress=progress)
        (model,) = learner_named("ppo").learn(lesson).models
        found = evaluate(model, scenario, user, opponents=policy, seed=seed)
        total += max(found.gain_interval.low, 0)
    return total


def _behaviour(scenario: Scenario, policy: PublicPolicy, rng: np.random.Generator) -> str:
    game = scenario.game
    steps = islice(rollout(game, policy, 256, rng), min(horizon(scenario.discount, 0.01), 500))
    levels = np.hstack([step.levels for step in steps])
    jamming = (top_profile(game) == levels.T).all(axis=1).mean()
    senders = np.count_nonzero(levels, axis=0)
    if jamming > 0.9 and game.num_users > 1:
        return f"jamming: all send at top power in {jamming:.0%} of slots"
    return (
        f"one user sends in {np.mean(senders == 1):.0%} of slots, several in "
        f"{np.mean(senders > 1):.0%}, and none in {np.mean(senders == 0):.0%}"
    )


def score(
    scenario: ScenarioLike,
    policy: PolicyLike = "index",
    *,
    episodes: int | None = None,
    attack_steps: int | None = None,
    seed: int = 0,
) -> Score:
    """Score any public policy. One that the audit cannot pin down is attacked with PPO instead,
    for `attack_steps` steps a user, which needs the `train` extra."""
    scenario = load_scenario(scenario)
    policy = make_policy(policy, scenario)
    rng = evaluation_generator(seed)
    played = simulate(scenario, policy, episodes=episodes, seed=rng)
    shares, certified = played.shares.tolist(), None
    with suppress(TooLargeError):
        audited = certify(scenario, policy)
        certified = audited.nash_conv
        if all(user.obey.width <= TIGHT for user in audited.users):
            shares = [user.obey.middle for user in audited.users]
    attacked = None
    if certified and certified.width <= TIGHT:
        nash_conv, kind = certified.middle, EXACT
    else:
        attacked = _attack(scenario, policy, attack_steps, seed)
        nash_conv, kind = attacked, "RL attacker's lower bound"
        if certified and certified.low > attacked:
            nash_conv, kind = certified.low, "audit's lower bound"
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
        behaviour=_behaviour(scenario, policy, rng),
        states=sketch(scenario, policy) if certified else (),
    )
