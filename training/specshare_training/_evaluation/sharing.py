"""The self-play scores of a public policy: efficiency, fairness, exploitability and protection."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines._agents.teams.players import Players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._audit.teams import TeamAudit, audit_random, audit_team
from specshare_baselines._basics.estimates import Interval, horizon
from specshare_baselines._bounds.auditor import TIGHT, Audit, certify
from specshare_baselines._markov.long_run import LongRun
from specshare_baselines._markov.sketch import SketchRow, sketch
from specshare_baselines._policies.punishment import top_profile
from specshare_baselines._simulation.rollout import rollout
from specshare_baselines._simulation.simulate import simulate
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.errors import TooLargeError
from specshare_training._evaluation.deviation import evaluation_generator

# The sample from which behaviour is described.
_SAMPLE_EPISODES = 256
_SAMPLE_TAIL = 0.01
_MOST_SAMPLE_SLOTS = 500
_MOSTLY = 0.9


@dataclass(frozen=True)
class Score:
    """A policy with everyone obeying, in discounted shares.

    Attributes:
        efficiency: the sum of the shares; taking turns gives 1.
        nash_conv: the sum of the users' gains from best responding.
        nash_conv_kind: "exact". Where the audit cannot pin it, the larger of the "RL attacker's
            lower bound" and the "audit's lower bound". For a team, "exact for its automaton",
            or the "replay's lower bound" where that does not describe it.
        attacked_nash_conv: the RL attacker's lower bound, where one was trained.
        certified_nash_conv: the audit's interval, however wide; None if the audit is too large.
        limit_violation_rate: the discounted part of the slots with a load over `it_limit`.
        long_run: the shares and that rate without the discount, as time goes on.
        behaviour: what the users do, in words.
        jams: whether all send at top power in over 90% of the first slots.
        states: for a policy given as tables, the few states that carry the weight: a name, the
            weight, the play in words, and the names of the next states after quiet and distress.
        disagreement: for a team, with `replayed_gain` and `note`, as in its `TeamAudit`.
        automaton: in a benchmark, a team's automaton as the tables of `FinitePolicy(**automaton)`.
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
    disagreement: float | None = None
    replayed_gain: Interval | None = None
    note: str = ""
    automaton: dict[str, Any] | None = None
    long_run: LongRun | None = None


def _behaviour(scenario: Scenario, policy: Players, rng: np.random.Generator) -> tuple[bool, str]:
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


class _Exploitability(NamedTuple):
    nash_conv: float
    kind: str
    attacked: float | None = None
    certified: Interval | None = None


def _of_policy(audited: Audit | None, attack: Callable[[], float]) -> _Exploitability:
    certified = audited.nash_conv if audited else None
    if certified and certified.width <= TIGHT:
        return _Exploitability(certified.middle, "exact", certified=certified)
    attacked = attack()
    if certified and certified.low > attacked:
        return _Exploitability(certified.low, "audit's lower bound", attacked, certified)
    return _Exploitability(attacked, "RL attacker's lower bound", attacked, certified)


def _of_team(audited: TeamAudit, attack: Callable[[], float]) -> _Exploitability:
    nash_conv = audited.nash_conv
    if audited.is_described:
        return _Exploitability(nash_conv.middle, "exact for its automaton", certified=nash_conv)
    if audited.automaton:
        return _Exploitability(nash_conv.low, "replay's lower bound")
    return _of_policy(None, attack)


def measure_sharing(
    scenario: Scenario,
    players: Players,
    episodes: int | None,
    seed: int,
    attack: Callable[[], float],
) -> Score:
    """`attack` gives a lower bound on NashConv, where the audit cannot pin it down."""
    rng = evaluation_generator(seed)
    played = simulate(scenario, players, episodes=episodes, seed=rng)

    audited: Audit | None = None
    tables: PublicPolicy | None
    of_team = {}
    if isinstance(players, Team):
        if players.random_users:
            audited = audit_random(players, played.share_intervals, played.long_run)
        else:
            audited = audit_team(scenario, players, seed)
        found = _of_team(audited, attack)
        of_team = {key: getattr(audited, key) for key in ("disagreement", "replayed_gain", "note")}
        tables = audited.automaton if audited.is_described else None
    else:
        with suppress(TooLargeError):
            audited = certify(scenario, players)
        found = _of_policy(audited, attack)
        tables = players if audited else None

    shares = played.shares.tolist()
    if audited and all(user.obey.width <= TIGHT for user in audited.users):
        shares = [user.obey.middle for user in audited.users]

    jams, behaviour = _behaviour(scenario, players, rng)
    return Score(
        scenario=scenario.name,
        seed=seed,
        shares=tuple(shares),
        efficiency=sum(shares),
        worst_share=min(shares),
        nash_conv=found.nash_conv,
        nash_conv_kind=found.kind,
        attacked_nash_conv=found.attacked,
        certified_nash_conv=found.certified,
        limit_violation_rate=played.limit_violation_rate,
        distress_rate=played.distress_rate,
        behaviour=behaviour,
        jams=jams,
        long_run=played.long_run,
        states=sketch(scenario, tables) if tables else (),
        **of_team,
    )
