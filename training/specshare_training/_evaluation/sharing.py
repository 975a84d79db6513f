"""The score of a policy or a team: its efficiency, fairness, exploitability and interference."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._agents.errors import UnmeasurableTeamError
from specshare_baselines._agents.teams.players import Players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._audit.team_report import TeamAudit, describe_actions
from specshare_baselines._audit.teams import audit_by_simulation, not_described, solve_team
from specshare_baselines._basics.estimates import Interval, default_episodes, horizon
from specshare_baselines._basics.lazy import Lazy, unread
from specshare_baselines._basics.report import Report, Reported, Table, interval, number, numbers
from specshare_baselines._bounds.auditor import TIGHT, Audit, certify
from specshare_baselines._markov.long_run import LongRun, describe_long_run
from specshare_baselines._markov.sketch import SketchRow, sketch, sketch_table
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.punishment import top_profile
from specshare_baselines._simulation.rollout import check_episodes, rollout
from specshare_baselines._simulation.simulate import Simulation, simulate_players
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.errors import TooLargeError
from specshare_env._tasks.specs import GameSpec
from specshare_training._basics.storage import plain
from specshare_training._evaluation.deviation import evaluation_generator
from specshare_training._evaluation.grading import charged_nash_conv, graded_score

EXACT = "exact"
_NOT_MEASURED = "not measured"
_MOST_STORED_STATES = 4096
_TEAM_EPISODES = 2048  # For the rates alone, since the shares come from the audit.
# The sample from which behaviour is described.
_SAMPLE_EPISODES = 256
_SAMPLE_TAIL = 0.01
_MOST_SAMPLE_SLOTS = 500
_MOSTLY = 0.9


@dataclass(frozen=True, repr=False)
class Score(Reported):
    """How well a policy or a team shares the band when all users obey. Print it for a report.

    Attributes:
        shares: each user's discounted payoff, divided by its best payoff when it transmits alone.
        efficiency: the sum of the shares. Taking turns gives 1.
        nash_conv: the sum over users of what each gains by its best response.
        nash_conv_kind: "exact" if it is certified for the policy or the agents themselves.
            "estimated" for functional agents whose states cannot be listed, and "estimated from an
            automaton" for agents with hidden state: the upper end of `estimated_nash_conv`.
            Otherwise it is the "audit's lower bound", the "replay's lower bound" or the "RL
            attacker's lower bound", or it is "not measured".
        attacked_nash_conv: the RL attacker's lower bound, if an attacker was trained.
        certified_nash_conv: the audit's interval, however wide. None if there is no certificate.
        limit_violation_rate: the discounted fraction of slots with a load over `it_limit`.
        behaviour: what the users do, in words.
        states: for a policy with tables, the few states that carry most weight: a name, the weight,
            the play in words, and the names of the next states after quiet and after distress.
        jams: whether all users transmit at top power in over 90% of the first slots.
        disagreement: for agents with hidden state, as in their `TeamAudit`.
        replayed_gain: for a team, as in its `TeamAudit`, like `note`.
        automaton: in a benchmark or a run, the arguments of a `FinitePolicy` for the team, unless
            it is large. It is the `automaton` of its `TeamAudit`, and exact only if NashConv is.
        long_run: the shares and the rate of violations without the discount.
        graded_score: the efficiency, minus NashConv, minus twice the shortfall under `min_share`,
            minus half of `limit_violation_rate`, and at least -1. The sharing track ranks by it. It
            takes the upper end of the certified NashConv, or else of the estimated one. None for a
            team that has neither.
        estimated_nash_conv: for a team, as in its `TeamAudit`, like `sampled`.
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
    long_run: Lazy[LongRun] = Lazy()  # noqa: RUF009 (a descriptor, not a shared default)
    graded_score: float | None = None
    estimated_nash_conv: Interval | None = None
    sampled: bool | None = None

    def _nash_conv_in_words(self) -> str:
        kind = self.nash_conv_kind
        if self.estimated_nash_conv and kind != EXACT:
            kind += f", not certified: {interval(self.estimated_nash_conv)}"
        if self.attacked_nash_conv not in (None, self.nash_conv):
            kind += f"; the RL attacker gained {number(self.attacked_nash_conv)}"
        return kind if kind == _NOT_MEASURED else f"{number(self.nash_conv)} ({kind})"

    def __report__(self) -> Report:
        rows = {
            "Graded score": number(self.graded_score),
            "Efficiency": f"{number(self.efficiency)}, where taking turns gives 1",
            "Shares": numbers(self.shares),
            "Worst share": number(self.worst_share),
            "NashConv": self._nash_conv_in_words(),
            "Over the limit": f"in {self.limit_violation_rate:.1%} of the discounted slots",
        }
        if self.sampled is not None:
            rows["Actions"] = describe_actions(self.sampled)
        if self.disagreement is not None:
            rows["Disagreement"] = number(self.disagreement)
        if self.long_run:
            rows["Long run"] = describe_long_run(self.long_run)

        parts: list[str | Table] = [Table(list(rows.items()), has_header=False, is_prose=True)]
        if self.note:
            parts.append(self.note)
        if self.states:
            parts.append(sketch_table(self.states))
        return Report(f"{self.scenario}: {self.behaviour}", parts)


def if_small(tables: FinitePolicy | None) -> FinitePolicy | None:
    """A team's tables, unless they are too large for a result's JSON."""
    return tables if tables and len(tables.successors) <= _MOST_STORED_STATES else None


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


class _Measured(NamedTuple):
    """`tables` is what the table of states is drawn from."""

    played: Simulation
    audited: Audit | None
    exploitability: _Exploitability
    tables: PublicPolicy | None


Attack: TypeAlias = Callable[[], float]


def _by_certificate(audited: Audit | None, attack: Attack) -> _Exploitability:
    certified = audited.nash_conv if audited else None
    if certified and certified.width <= TIGHT:
        return _Exploitability(certified.middle, EXACT, certified=certified)
    attacked = attack()
    if certified and certified.low > attacked:
        return _Exploitability(certified.low, "audit's lower bound", attacked, certified)
    return _Exploitability(attacked, "RL attacker's lower bound", attacked, certified)


def _of_team(audited: TeamAudit, attack: Attack, attacks_teams: bool) -> _Exploitability:
    if audited.is_exact:
        return _by_certificate(audited, attack)
    if estimated := audited.estimated_nash_conv:
        kind = "estimated from an automaton" if audited.is_described else "estimated"
        return _Exploitability(estimated.high, kind)
    if audited.automaton:
        return _Exploitability(audited.nash_conv.low, "replay's lower bound")
    return _by_certificate(None, attack) if attacks_teams else _Exploitability(0.0, _NOT_MEASURED)


def _score(
    scenario: Scenario, players: Players, measured: _Measured, seed: int, rng: np.random.Generator
) -> Score:
    played, audited, found, tables = measured
    shares = played.shares.tolist()
    is_tight = audited and all(user.obey.width <= TIGHT for user in audited.users)
    if audited and (is_tight or isinstance(audited, TeamAudit)):
        shares = [user.obey.middle for user in audited.users]

    of_team = {}
    if isinstance(audited, TeamAudit):
        keys = "replayed_gain", "note", "estimated_nash_conv", "sampled"
        of_team = {key: getattr(audited, key) for key in keys}
        of_team["disagreement"] = None if audited.is_exact else audited.disagreement

    charged = charged_nash_conv(found.certified, of_team.get("estimated_nash_conv"))
    grade = graded_score(shares, scenario.min_share, charged, played.limit_violation_rate)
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
        long_run=unread(played, "long_run"),
        states=sketch(scenario, tables) if tables else (),
        graded_score=None if of_team and charged is None else grade,
        **of_team,
    )


def score_policy(
    scenario: Scenario, policy: PublicPolicy, episodes: int | None, seed: int, attack: Attack
) -> Score:
    """`attack` gives a lower bound on NashConv, if the audit's interval is wide."""
    rng = evaluation_generator(seed)
    played = simulate_players(GameSpec(scenario=scenario), policy, episodes, rng)
    audited = None
    with suppress(TooLargeError):
        audited = certify(scenario, policy)
    found = _by_certificate(audited, attack)
    measured = _Measured(played, audited, found, policy if audited else None)
    return _score(scenario, policy, measured, seed, rng)


def score_team(
    scenario: Scenario, team: Team, episodes: int | None, seed: int, attack: Attack, is_ranked: bool
) -> Score:
    """If `is_ranked`, a team whose NashConv cannot be estimated raises `UnmeasurableTeamError`."""
    rng = evaluation_generator(seed)
    check_episodes(scenario.game, team, episodes, scenario.discount)
    team.tried_out()  # A mixture cannot even be simulated.
    audited = obstacle = None
    try:
        audited = solve_team(scenario, team, None, seed)
    except UnmeasurableTeamError as error:
        obstacle = error

    players: Players = team
    if audited and audited.is_exact and audited.automaton:
        players = audited.automaton
    elif audited and episodes is None:
        episodes = min(default_episodes(scenario.discount), _TEAM_EPISODES)
    played = simulate_players(GameSpec(scenario=scenario), players, episodes, rng)
    if obstacle:
        audited = audit_by_simulation(played, obstacle)
    assert audited is not None

    tables = audited.automaton if audited.is_described else None
    found = _of_team(audited, attack, attacks_teams=not is_ranked)
    result = _score(scenario, players, _Measured(played, audited, found, tables), seed, rng)
    if not is_ranked:
        return result
    if result.graded_score is None:
        cause = obstacle or not_described(audited)
        raise UnmeasurableTeamError(cause.reason, cause.remedy, result)
    return replace(result, automaton=plain(if_small(audited.automaton)))
