"""The audit of a team, by the best method that its agents allow.

1. Functional agents with finitely many states are listed and solved exactly.
2. Other functional agents get an estimate from an aggregated model.
3. Deterministic agents with hidden state get an inferred automaton, which is then tested.
4. Any other team is only simulated.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from specshare_baselines._agents.errors import USE_FUNCTIONAL_AGENTS, UnmeasurableTeamError
from specshare_baselines._agents.extraction.extract import Examination, draws_at_random, examine
from specshare_baselines._agents.extraction.replay import Temptation, temptation_of
from specshare_baselines._agents.solving.estimate import estimate, up_to_prediction
from specshare_baselines._agents.solving.listing import list_states
from specshare_baselines._agents.solving.machine import Machine
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._audit.team_report import Deviation, TeamAudit
from specshare_baselines._basics.estimates import Interval, centred
from specshare_baselines._basics.lazy import unread
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._bounds.auditor import UserAudit
from specshare_baselines._markov.graph import MAX_STATES
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._simulation.long_run import deferred_long_run
from specshare_baselines._simulation.simulate import Simulation, simulate_players
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import Scenario
from specshare_env._basics.errors import generator
from specshare_env._tasks.specs import GameSpec

# An automaton describes a team if its disagreement is at most this, and its NashConv is within
# this of the replayed gain's interval.
DESCRIBED = 0.01
_CLEAR_GAIN = 1e-3  # A measured gain shows a profit if its whole interval lies above this.
_LISTING_PART = 0.5  # Of a time limit.
_SECONDS_FOR_A_LONG_RUN = 2


def _shortest_deviation(policy: FinitePolicy, temptations: list[Temptation]) -> Deviation | None:
    """Search breadth first from the start."""
    gains = np.array([one.one_slot_gain for one in temptations])
    is_tempting = gains.max(axis=0) > NO_GAIN
    plays = policy.plays
    if plays.ndim == 3 or not is_tempting.any():
        return None

    histories: dict[int, tuple[int, ...]] = {0: ()}
    queue = [0]
    for state in queue:
        if is_tempting[state]:
            user = int(gains[:, state].argmax())
            levels = int(plays[state, user]), int(temptations[user].one_slot_level[state])
            return Deviation(histories[state], user, *levels, float(gains[user, state]))
        for bit, following in enumerate(policy.successors[state].tolist()):
            if following not in histories:
                histories[following] = (*histories[state], bit)
                queue.append(following)
    return None


def _solved_user(temptation: Temptation) -> UserAudit:
    """The verdict covers every state, and the values are those at the start."""
    error = temptation.error
    gains = temptation.best - temptation.obey
    deviation_proof = None
    if gains.max() + 2 * error <= NO_GAIN:
        deviation_proof = True
    elif gains.max() - 2 * error > NO_GAIN:
        deviation_proof = False
    low, high = centred(gains[0], 2 * error)
    return UserAudit(
        obey=centred(temptation.obey[0], error),
        best=centred(temptation.best[0], error),
        gain=Interval(max(low, 0.0), max(high, 0.0)),
        deviation_proof=deviation_proof,
        method=f"exact solution on {len(gains):,} states",
    )


def _measured_user(obey: Interval, least_gain: float, method: str) -> UserAudit:
    gain = max(least_gain, 0.0)
    return UserAudit(
        obey=obey,
        best=Interval(obey.low + gain, math.inf),
        gain=Interval(gain, math.inf),
        deviation_proof=False if gain > _CLEAR_GAIN else None,
        method=method,
    )


def _total_gain(users: Sequence[UserAudit]) -> Interval:
    return Interval(sum(user.gain.low for user in users), sum(user.gain.high for user in users))


def _measured_audit(users: Sequence[UserAudit], total_gain: Interval, note: str) -> TeamAudit:
    """A team whose NashConv has only a lower bound."""
    least = max(total_gain.low, *(user.gain.low for user in users))
    return TeamAudit(
        users=tuple(users),
        nash_conv=Interval(least, math.inf),
        deviation_proof=False if least > _CLEAR_GAIN else None,
        note=note,
        efficiency=sum(user.obey.middle for user in users),
        replayed_gain=total_gain,
    )


def _exact(scenario: Scenario, tables: FinitePolicy) -> TeamAudit:
    temptations = []
    for user in range(scenario.num_users):
        report_progress("Solving for users", user, scenario.num_users)
        temptations.append(temptation_of(scenario, tables, user))
    users = [_solved_user(one) for one in temptations]
    verdicts = {user.deviation_proof for user in users}
    nash_conv = _total_gain(users)
    return TeamAudit(
        users=tuple(users),
        nash_conv=nash_conv,
        deviation_proof=False if False in verdicts else None if None in verdicts else True,
        note=(
            f"The result is exact for these agents, because all {len(tables.successors):,} "
            "distinct states that they can reach were checked."
        ),
        efficiency=sum(user.obey.middle for user in users),
        is_described=True,
        automaton=tables,
        disagreement=0.0,
        replayed_gain=nash_conv,
        deviation=_shortest_deviation(tables, temptations),
        estimated_nash_conv=nash_conv,
        is_exact=True,
        sampled=tables.plays.ndim == 3,
    )


def _estimated(
    scenario: Scenario, machine: Machine, users: Sequence[int], seconds: float | None, seed: int
) -> TeamAudit:
    found = estimate(machine, scenario.discount, users, seconds, seed)
    method = f"the real agents, against the best response in a model of {found.states:,} states"
    audits = [
        replace(_measured_user(obey, gain.low, method), estimated_gain=up_to_prediction(gain, top))
        for obey, gain, top in zip(found.obey, found.gains, found.predictions, strict=True)
    ]
    note = (
        f"The agents have too many states to list, so a model with {found.states:,} representative "
        "states was solved. The estimate runs from what its best responses gain against the real "
        "agents to what the model predicts. A larger `seconds` narrows it."
    )
    audited = _measured_audit(audits, found.total_gain, note)
    return replace(
        audited,
        automaton=found.automaton,
        estimated_nash_conv=found.nash_conv,
        sampled=machine.samples,
    )


def _why_not_described(found: Examination, nash_conv: Interval) -> str | None:
    disagreement = found.extraction.disagreement
    low, high = found.replay.total_gain
    if found.hit_cap:
        return f"it reached its limit of {len(found.extraction.policy.successors)} states"
    if disagreement > DESCRIBED:
        return f"it acts differently in {disagreement:.1%} of slots, which is over {DESCRIBED:.0%}"
    if not low - DESCRIBED <= nash_conv.middle <= high + DESCRIBED:
        return f"its NashConv of {nash_conv.middle:.4f} is not what its best responses really gain"
    return None


def _by_automaton(scenario: Scenario, team: Team, seed: int) -> TeamAudit:
    found = examine(scenario, team, seed)
    played = found.replay
    solved = [_solved_user(one) for one in found.temptations]
    nash_conv = _total_gain(solved)
    pairs = zip(played.obey, played.gains, strict=True)
    replayed = [_measured_user(obey, gain.low, "the real agents, replayed") for obey, gain in pairs]
    reason = _why_not_described(found, nash_conv)
    audited = replace(
        _measured_audit(replayed, played.total_gain, ""),
        automaton=found.extraction.policy,
        disagreement=found.extraction.disagreement,
    )
    if reason:
        note = f"The inferred automaton does not describe the agents, because {reason}."
        return replace(audited, note=f"{note} {USE_FUNCTIONAL_AGENTS}")

    users = [
        replace(
            real,
            best=own.best,
            gain=own.gain,
            method=f"an inferred automaton with {len(found.extraction.policy.successors)} states",
            estimated_gain=up_to_prediction(gain, own.gain.middle),
        )
        for real, own, gain in zip(replayed, solved, played.gains, strict=True)
    ]
    return replace(
        audited,
        users=tuple(users),
        nash_conv=nash_conv,
        note=(
            "The agents' state is hidden, so an automaton was inferred from their answers. The "
            "certificate is the automaton's: for the agents, the replayed gain is a lower bound, "
            "and nothing is an upper bound. Use FunctionalAgent to measure the agents themselves."
        ),
        is_described=True,
        deviation=_shortest_deviation(found.extraction.policy, found.temptations),
        estimated_nash_conv=up_to_prediction(played.total_gain, nash_conv.middle),
    )


def not_described(audited: TeamAudit) -> UnmeasurableTeamError:
    """The note of a team that its automaton does not describe, as an error."""
    reason = audited.note.removesuffix(USE_FUNCTIONAL_AGENTS).strip()
    return UnmeasurableTeamError(reason, USE_FUNCTIONAL_AGENTS)


def solve_team(scenario: Scenario, team: Team, seconds: float | None, seed: int) -> TeamAudit:
    """The audit without its long run. A team that can only be simulated raises an error."""
    began = time.monotonic()
    machine = team.machine()
    if machine is None:
        if team.random_users:
            raise draws_at_random(team.random_users)
        return _by_automaton(scenario, team, seed)

    # As for a finite policy, a time limit does not cut the exact solution of feed-forward agents.
    deadline = began + _LISTING_PART * seconds if seconds and machine.has_memory else math.inf
    if tables := list_states(machine, deadline):
        return _exact(scenario, tables)
    if seconds:
        seconds = max(began + seconds - time.monotonic(), (1 - _LISTING_PART) * seconds)
    return _estimated(scenario, machine, range(scenario.num_users), seconds, seed)


def audit_by_simulation(played: Simulation, obstacle: UnmeasurableTeamError) -> TeamAudit:
    users = [_measured_user(share, 0, "simulation") for share in played.share_intervals]
    note = f"{obstacle} For a lower bound, `score` attacks the team with a learner."
    audited = _measured_audit(users, Interval(0.0, math.inf), note)
    return replace(audited, replayed_gain=None, sampled=True, long_run=unread(played, "long_run"))


def audit_team(scenario: Scenario, team: Team, seconds: float | None, seed: int) -> TeamAudit:
    team.tried_out()  # A mixture cannot even be simulated.
    try:
        audited = solve_team(scenario, team, seconds, seed)
    except UnmeasurableTeamError as obstacle:
        played = simulate_players(GameSpec(scenario=scenario), team, None, generator(seed))
        return audit_by_simulation(played, obstacle)

    tables = audited.automaton if audited.is_exact else None
    if not tables and seconds and seconds < _SECONDS_FOR_A_LONG_RUN:
        return audited
    long_run = deferred_long_run(scenario, tables or team, 0, generator(seed))
    return replace(audited, long_run=long_run)


def truth_for_deviator(
    scenario: Scenario, team: Team, user: int, seed: int
) -> FinitePolicy | UserAudit | None:
    """What a deviator is compared with: the team's own tables if the audit of a policy can solve
    them, or else this user's audit. None if the team can only be simulated."""
    team = team.apart()  # The deviator may be one of the team's agents.
    try:
        machine = team.machine()
        if machine is None:
            return None if team.random_users else _by_automaton(scenario, team, seed).users[user]
        tables = list_states(machine)
        if tables is None:
            return _estimated(scenario, machine, [user], None, seed).users[0]
    except UnmeasurableTeamError:  # Its agents sample, and observe their own actions.
        return None
    if len(tables.successors) <= MAX_STATES:
        return tables
    return _solved_user(temptation_of(scenario, tables, user))
