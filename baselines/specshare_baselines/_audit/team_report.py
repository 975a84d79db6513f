"""`TeamAudit`: the exploitability of a team of agents, and its printed report."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.lazy import Lazy
from specshare_baselines._basics.report import Report, Table, interval, number, numbers
from specshare_baselines._bounds.auditor import Audit
from specshare_baselines._markov.long_run import LongRun, describe_long_run
from specshare_baselines._policies.finite import FinitePolicy

_VERDICTS = {
    True: "deviation-proof",
    False: "not deviation-proof",
    None: "no profitable deviation found, but not certified",
}


class Deviation(NamedTuple):
    """After these bits, the user gains by playing `level` once instead of `asked`.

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
            f"{when}, user {self.user} gains {self.gain:.4f} from the single deviation of playing "
            f"level {self.level} instead of {self.asked}."
        )


def describe_actions(sampled: bool) -> str:
    return "sampled" if sampled else "deterministic (not sampled)"


@dataclass(frozen=True, repr=False)
class TeamAudit(Audit):
    """The `Audit` of a team of agents. Print it for a report.

    If the agents' states can be listed, `users` and `nash_conv` are exact. Otherwise a gain is
    measured against the real agents and has no upper bound, and `deviation_proof` is never True.
    The one exception is a team with hidden state that an automaton describes: its gains are that
    automaton's, which is no certificate of the agents.

    Attributes:
        note: how the figures were obtained.
        efficiency: the sum of the real agents' shares when all obey.
        is_described: whether `automaton` plays as the agents do, exactly or in all our tests.
        automaton: the agents' own tables if `is_exact`. For agents with hidden state, the automaton
            that `extract` infers. For other functional agents, a rough approximation that no figure
            depends on.
        disagreement: that of an exact or an inferred automaton, as in `Extraction`.
        replayed_gain: the 95% interval of what the computed best responses gain against the real
            agents, summed over users. It is a lower bound on their NashConv.
        deviation: the shortest history after which a user profits, if `automaton` is deterministic
            and describes the team.
        long_run: the real agents' figures without the discount. It is None if it would have to be
            simulated and `seconds` is under 2.
        estimated_nash_conv: from the measured gain to the model's prediction. Its upper end is not
            certified unless `is_exact`. None if NashConv cannot be estimated, and `note` says why.
        is_exact: whether the agents' own states were listed and solved.
        sampled: whether any actions were drawn at random.
    """

    note: str
    efficiency: float
    is_described: bool = False
    automaton: FinitePolicy | None = None
    disagreement: float | None = None
    replayed_gain: Interval | None = None
    deviation: Deviation | None = None
    long_run: Lazy[LongRun] = Lazy()  # noqa: RUF009 (a descriptor, not a shared default)
    estimated_nash_conv: Interval | None = None
    is_exact: bool = False
    sampled: bool = False

    def _nash_conv_rows(self) -> dict[str, str]:
        if self.is_exact:
            return {"NashConv": f"{interval(self.nash_conv)} (exact)"}
        if math.isfinite(self.nash_conv.high):
            rows = {"NashConv": f"{interval(self.nash_conv)} for the automaton (not certified)"}
        else:
            rows = {"NashConv": f"at least {number(self.nash_conv.low)}, with no upper bound"}

        if self.automaton and self.disagreement is not None:
            states = len(self.automaton.successors)
            rows["Disagreement"] = f"{self.disagreement:.4f}, with an automaton of {states} states"
            rows["Replayed gain"] = f"{interval(self.replayed_gain)} against the real agents (95%)"
        elif self.estimated_nash_conv:
            rows["Estimated NashConv"] = f"{interval(self.estimated_nash_conv)} (not certified)"
        return rows

    def __report__(self) -> Report:
        shares = numbers(user.obey.middle for user in self.users)
        rows = {
            "Actions": describe_actions(self.sampled),
            "Efficiency": f"{number(self.efficiency)} discounted, from the shares {shares}",
            **self._nash_conv_rows(),
        }
        gains = [user.estimated_gain or user.gain for user in self.users]
        if all(math.isfinite(gain.high) for gain in gains):
            rows["Gain by user"] = ", ".join(map(interval, gains))
        if self.deviation:
            rows["Deviation"] = str(self.deviation)
        if self.long_run:
            rows["Long run"] = describe_long_run(self.long_run)

        is_measured = self.estimated_nash_conv or self.replayed_gain
        title = _VERDICTS[self.deviation_proof] if is_measured else "NashConv was not measured"
        table = Table(list(rows.items()), has_header=False, is_prose=True)
        return Report(title, [table, self.note])
