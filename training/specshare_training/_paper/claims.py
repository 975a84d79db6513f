"""The claims in the text of Section V, each tested on the experiments' data.

In the paper's symbols, β is the cross gain and N is the number of users.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

Row: TypeAlias = dict[str, Any]
_SAME = 1e-9  # A change of no more than this is none.


class _Verdict(NamedTuple):
    reproduced: bool
    figure: str


_Claims: TypeAlias = Iterator[tuple[str, _Verdict]]


@dataclass(frozen=True)
class _Experiment:
    """One experiment's rows, on one kind of channel."""

    rows: list[Row]
    channel: str

    def series(self, policy: str, key: str = "throughput", **fixed: float) -> list[Any]:
        """One column of the policy's rows, at the fixed values of the parameters."""
        wanted = {"channel": self.channel, "policy": policy, **fixed}
        return [row[key] for row in self.rows if wanted.items() <= row.items()]


def _rises(change: float) -> bool:
    return change > _SAME


def _falls(change: float) -> bool:
    return change < -_SAME


def _does_not_fall(change: float) -> bool:
    return not _falls(change)


def _stays(change: float) -> bool:
    return abs(change) <= _SAME


def _trend(values: list[float | None], is_as_claimed: Callable[[float], bool]) -> _Verdict:
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return _Verdict(False, "too few feasible draws")
    holds = all(is_as_claimed(after - before) for before, after in pairwise(known))
    return _Verdict(holds, f"{known[0]:.3f} to {known[-1]:.3f}")


def _index_beats(experiment: _Experiment, rival: str, counted: list[bool]) -> _Verdict:
    """`counted` says which of the experiment's points the claim is about."""
    points = zip(experiment.series("index"), experiment.series(rival), counted, strict=True)
    wins = [ours > theirs for ours, theirs, counts in points if counts]
    return _Verdict(all(wins), f"ahead at {wins.count(True)} of {len(wins)} points")


def _infeasible(feasible_fractions: list[float]) -> _Verdict:
    most = max(feasible_fractions)
    return _Verdict(most == 0, f"feasible in {most:.1%}")


def _against_stationary(experiment: _Experiment) -> _Claims:
    gains = experiment.series("index", "cross_gain")
    is_strong = [gain >= 1 for gain in gains]
    verdict = _index_beats(experiment, "stationary", is_strong)
    yield "Index beats stationary for β ≥ 1", verdict

    # Each number of users has the same gains, so the first of `gains` serve for five.
    fractions = experiment.series("stationary", "feasible_fraction", users=5)
    points = zip(gains, fractions, strict=False)
    crowded = [fraction for gain, fraction in points if gain >= 2]
    yield "Stationary is infeasible for N = 5, β ≥ 2", _infeasible(crowded)

    by_gain = experiment.series("index", users=2)
    yield "Index throughput does not fall with β (N = 2)", _trend(by_gain, _does_not_fall)

    by_users = experiment.series("index", cross_gain=max(gains))
    figures = ", ".join(f"{value:.3f}" for value in by_users)
    verdict = _Verdict(_trend(by_users, _stays).reproduced, figures)
    yield "Mean throughput does not change with N (2, 3, 5; β = 4)", verdict

    faint = experiment.series("index", "feasible_fraction", cross_gain=min(gains))
    yield "Index is infeasible at very small β (0.1)", _infeasible(faint)


def _against_punish_forgive(experiment: _Experiment) -> _Claims:
    rival = "punish-forgive"
    everywhere = [True for _ in experiment.series(rival)]
    yield "Index beats punish-forgive", _index_beats(experiment, rival, everywhere)

    by_variance = experiment.series(rival, max_false_alarm=0.1)
    yield "Punish-forgive worsens with error variance", _trend(by_variance, _falls)

    by_false_alarms = experiment.series(rival, error_variance=0.1)
    yield "Punish-forgive worsens with false alarms", _trend(by_false_alarms, _falls)


def _on_parameter(
    experiment: _Experiment, name: str, verb: str, trend: Callable[[float], bool]
) -> _Claims:
    throughputs = experiment.series("index")
    yield f"Index throughput {verb} with {name}", _trend(throughputs, trend)

    discounts = experiment.series("index", "min_discount")
    yield f"The least discount rises with {name}", _trend(discounts, _rises)


def _verdicts(data: dict[str, list[Row]], channel: str) -> _Claims:
    yield from _against_stationary(_Experiment(data["stationary"], channel))
    yield from _against_punish_forgive(_Experiment(data["punish-forgive"], channel))
    variance = _Experiment(data["error-variance"], channel)
    yield from _on_parameter(variance, "error variance", "falls", _falls)
    false_alarms = _Experiment(data["false-alarm"], channel)
    yield from _on_parameter(false_alarms, "false alarms", "rises", _rises)


def claims(data: dict[str, list[Row]]) -> list[Row]:
    """A row for each claim and channel, from each experiment's rows by its name.

    A trend must hold between every two neighbouring points. Its figure gives the two ends.
    """
    return [
        {"claim": claim, "channel": channel, "reproduced": reproduced, "figure": figure}
        for channel in ("mean", "rayleigh")
        for claim, (reproduced, figure) in _verdicts(data, channel)
    ]


def claims_table(rows: list[Row]) -> list[list[str]]:
    lines: dict[str, list[str]] = {}
    for row in rows:
        line = lines.setdefault(row["claim"], [row["claim"]])
        answer = "yes" if row["reproduced"] else "no"
        line.append(f"{answer}: {row['figure']}")
    return [["Claim", "Mean channel", "Rayleigh draws"], *lines.values()]
