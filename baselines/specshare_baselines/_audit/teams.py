"""The audit of a team: its automaton's certificate, and a true lower bound from the real agents."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.teams.extraction import Examination, examine, why_random
from specshare_baselines._agents.teams.replay import Temptation
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._basics.estimates import Interval
from specshare_baselines._bounds.auditor import Audit, UserAudit, certify
from specshare_baselines._markov.long_run import LongRun
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._simulation.long_run import long_run_of
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import Scenario
from specshare_env._basics.errors import generator

# The automaton describes a team if its disagreement is at most this, and its NashConv is within
# this of the replayed gain's interval.
DESCRIBED = 0.01
_CLEAR_GAIN = 1e-3  # A replayed gain shows a profit if its whole interval lies above this.


class Deviation(NamedTuple):
    """After these bits, the user gains by playing `level` once, in place of `asked`.

    `gain` is in shares, counted from that slot on.
    """

    history: tuple[int, ...]
    user: int
    asked: int
    level: int
    gain: float

    def __str__(self) -> str:
        bits = " ".join(map(str, self.history))
        when = f"After the bits {bits}" if self.history else "In the first slot"
        return (
            f"{when}, user {self.user} gains {self.gain:.4f} by playing level {self.level} "
            f"in place of {self.asked}."
        )


def _shown(ends: Interval) -> str:
    low, high = (f"{round(end, 4) + 0.0:.4f}" for end in ends)
    return low if low == high else f"[{low}, {high}]"


@dataclass(frozen=True)
class TeamAudit(Audit):
    """The `Audit` of a team. Printing it gives the report.

    The certificate is the automaton's, and never the agents'. If the automaton describes the team,
    `users` and `nash_conv` are its exact ones. Otherwise they come from playing the real agents,
    and no gain has an upper bound. `deviation_proof` is never True, since agents may hide anything
    behind a history that was not asked about. It is False if the replay gains for certain.

    Attributes:
        note: which of those holds, and why.
        efficiency: the sum of the shares when all obey.
        automaton: what `extract` gives, with its `disagreement`. None for agents that randomise.
        replayed_gain: the 95% interval of what the automaton's best responses gain against the real
            agents, summed over users. It is a true lower bound on their NashConv.
        deviation: the shortest history on which a user profits in the automaton, if there is one.
        long_run: the automaton's if that describes the team, and otherwise the real agents'.
    """

    note: str
    efficiency: float
    is_described: bool = False
    automaton: FinitePolicy | None = None
    disagreement: float | None = None
    replayed_gain: Interval | None = None
    deviation: Deviation | None = None
    long_run: LongRun | None = None

    def __str__(self) -> str:
        shares = ", ".join(f"{user.obey.middle:.4f}" for user in self.users)
        rows = {"Efficiency": f"{self.efficiency:.4f} discounted, from the shares {shares}"}
        if self.long_run:
            rows["Long run"] = str(self.long_run)
        if self.is_described:
            rows["NashConv"] = f"{_shown(self.nash_conv)}, exact for the automaton"
        else:
            rows["NashConv"] = f"at least {self.nash_conv.low:.4f}, with no upper bound"
        if self.automaton and self.replayed_gain:
            states = len(self.automaton.successors)
            rows["Disagreement"] = f"{self.disagreement:.4f}, with an automaton of {states} states"
            rows["Replayed gain"] = f"{_shown(self.replayed_gain)} against the real agents (95%)"
        if self.deviation:
            rows["Deviation"] = str(self.deviation)
        return "\n".join([*(f"{label:15}{words}" for label, words in rows.items()), self.note])


def _shortest_deviation(policy: FinitePolicy, temptations: list[Temptation]) -> Deviation | None:
    """Breadth first from the start."""
    histories: dict[int, tuple[int, ...]] = {0: ()}
    queue = [0]
    for state in queue:
        gains = [one.one_slot_gains[:, state] for one in temptations]
        user = int(np.argmax([own.max() for own in gains]))
        gain = float(gains[user].max())
        if gain > NO_GAIN:
            asked = int(policy.plays[state, user])
            return Deviation(histories[state], user, asked, int(gains[user].argmax()), gain)

        for bit, following in enumerate(policy.successors[state].tolist()):
            if following not in histories:
                histories[following] = (*histories[state], bit)
                queue.append(following)
    return None


def _unbounded(obey: Interval, least_gain: float, method: str) -> UserAudit:
    gain = max(least_gain, 0.0)
    return UserAudit(
        obey=obey,
        best=Interval(obey.low + gain, math.inf),
        gain=Interval(gain, math.inf),
        deviation_proof=False if gain > _CLEAR_GAIN else None,
        method=method,
    )


def audit_random(team: Team, shares: tuple[Interval, ...], long_run: LongRun | None) -> TeamAudit:
    """`shares` and `long_run` are from a simulation."""
    return TeamAudit(
        users=tuple(_unbounded(share, 0, "simulation") for share in shares),
        nash_conv=Interval(0.0, math.inf),
        deviation_proof=None,
        note=f"{why_random(team)} `score` attacks the team with a learner, for a lower bound.",
        efficiency=sum(share.middle for share in shares),
        long_run=long_run,
    )


def _why_not_described(found: Examination, nash_conv: Interval) -> str | None:
    disagreement = found.extraction.disagreement
    if disagreement > DESCRIBED:
        return f"it plays otherwise in {disagreement:.1%} of slots, which is over {DESCRIBED:.0%}"
    low, high = found.replay.total_gain
    if not low - DESCRIBED <= nash_conv.middle <= high + DESCRIBED:
        return f"its NashConv of {nash_conv.middle:.4f} is not what the replay gains"
    return None


def audit_team(scenario: Scenario, team: Team, seed: int) -> TeamAudit:
    found = examine(scenario, team, seed)
    automaton = found.extraction.policy
    played = found.replay
    certified = certify(scenario, automaton)
    pairs = zip(played.obey, played.gains, strict=True)
    replayed = [_unbounded(obey, gain.low, "the real agents, replayed") for obey, gain in pairs]

    reason = _why_not_described(found, certified.nash_conv)
    if reason:
        users = replayed
        nash_conv = Interval(max(played.total_gain.low, 0.0), math.inf)
        note = (
            f"The automaton does not describe the agents: {reason}. So its certificate says "
            "nothing of them, and only the replayed gain does."
        )
    else:
        users = [
            replace(
                exact,
                deviation_proof=real.deviation_proof,
                method=f"its automaton, by {exact.method}",
            )
            for exact, real in zip(certified.users, replayed, strict=True)
        ]
        nash_conv = certified.nash_conv
        note = (
            "The certificate is the automaton's, and not the agents' own. For them, the replayed "
            "gain is a lower bound, and nothing is an upper bound."
        )

    gains_clearly = max(gain.low for gain in (played.total_gain, *played.gains)) > _CLEAR_GAIN
    return TeamAudit(
        users=tuple(users),
        nash_conv=nash_conv,
        deviation_proof=False if gains_clearly else None,
        note=note,
        efficiency=sum(user.obey.middle for user in users),
        is_described=reason is None,
        automaton=automaton,
        disagreement=found.extraction.disagreement,
        replayed_gain=played.total_gain,
        deviation=None if reason else _shortest_deviation(automaton, found.temptations),
        long_run=long_run_of(scenario, team if reason else automaton, 0, generator(seed)),
    )
