"""The results of `frontier`, and their reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from specshare_baselines import Interval
from specshare_baselines._basics.report import Report, Reported, Table, interval, number

_AUDIT_STRIDE = 10  # Without learners, the table shows every tenth certified point.
_GAIN = "A gain is the increase in the user's share (normalised payoff) from deviating."


@dataclass(frozen=True)
class CertifiedPoint:
    """The audit at one parameter value. `gain` is None if no index policy exists there."""

    value: Any
    holds: bool
    gain: Interval | None


@dataclass(frozen=True)
class LearnedPoint:
    """One training run at one parameter value.

    `constant_gain` is the gain of the best constant power level. Files of format 1 do not have it.
    """

    value: Any
    seed: int
    gain: float
    gain_interval: Interval
    fraction_recovered: float | None
    constant_gain: float | None = None
    beats_constant: bool = False


@dataclass(frozen=True, repr=False)
class Frontier(Reported):
    """The gain from deviating as one parameter varies. Print it for a report.

    Attributes:
        boundaries: the parameter values at which Theorem 1 starts or stops holding.
        certified: the best response's gain at each audited value.
        learned: the learner's gain for each trained value and seed.
        power_unit: the unit of the values, if the parameter is a power.
    """

    scenario: str
    parameter: str
    user: int
    algo: str
    boundaries: tuple[float, ...]
    certified: tuple[CertifiedPoint, ...]
    learned: tuple[LearnedPoint, ...]
    power_unit: str | None = None

    def __report__(self) -> Report:
        if self.boundaries:
            where = ", ".join(f"{value:.4g}" for value in self.boundaries)
            verdict = f"the verdict of Theorem 1 changes at {self.parameter} {where}"
        else:
            outcome = "holds" if self.certified[0].holds else "fails"
            verdict = f"Theorem 1 {outcome} over the whole range of {self.parameter}"

        trained = {point.value for point in self.learned}
        shown = [point for point in self.certified if point.value in trained]
        gains = ["Best constant", "Learned gain", "Certified gain"]
        rows = [[self.parameter, "Theorem 1", *gains, "Recovered"]]
        rows += [_line_row(self, point) for point in shown or self.certified[::_AUDIT_STRIDE]]

        notes = [_GAIN]
        if self.learned:
            notes.append(
                f"Ranges are over the seeds of {self.algo}. Recovered is the learned gain as a "
                "percentage of the certified gain."
            )
        notes += _no_better_than_constant(self.learned)
        title = f"{self.scenario}, user {self.user}: {verdict}"
        return Report(title, [Table(rows), "\n".join(notes)])


@dataclass(frozen=True, repr=False)
class FrontierMap(Reported):
    """The gain from deviating as two parameters vary. The `value` of each point is a pair.

    Attributes:
        holds: whether Theorem 1 holds, on an evenly spaced grid with one row per value of the first
            parameter. This grid is finer than that of the `certified` points.
    """

    scenario: str
    parameters: tuple[str, ...]
    user: int
    algo: str
    holds: tuple[tuple[bool, ...], ...]
    certified: tuple[CertifiedPoint, ...]
    learned: tuple[LearnedPoint, ...]
    power_unit: str | None = None

    def __report__(self) -> Report:
        x_name, y_name = self.parameters
        title = (
            f"{self.scenario}, user {self.user}: Theorem 1 holds on {np.mean(self.holds):.0%} of "
            f"the map of {y_name} against {x_name}"
        )
        if not self.learned:
            return Report(title, ["No learner was trained. `plot_frontier` draws the audit."])
        key = (
            f"Each cell gives the gain of the best seed of {self.algo}, and in brackets the gain "
            "of the best constant power level."
        )
        notes = [key, _GAIN, *_no_better_than_constant(self.learned)]
        return Report(title, [_map_table(self), "\n".join(notes)])


def _line_row(frontier: Frontier, certified: CertifiedPoint) -> list[str]:
    learned = [point for point in frontier.learned if point.value == certified.value]
    gains = sorted(point.gain for point in learned)
    recovered = [point.fraction_recovered for point in learned]
    fractions = sorted(fraction for fraction in recovered if fraction is not None)
    return [
        f"{certified.value:.4g}",
        "holds" if certified.holds else "fails",
        number(learned[0].constant_gain) if learned else "-",
        _span([number(gain) for gain in gains]),
        interval(certified.gain),
        _span([f"{fraction:.0%}" for fraction in fractions]),
    ]


def _span(rising: list[str]) -> str:
    if not rising:
        return "-"
    low, high = rising[0], rising[-1]
    return low if low == high else f"{low} to {high}"


def _map_table(found: FrontierMap) -> Table:
    # In increasing order of gain, so that the best seed overwrites the others.
    rising = sorted(found.learned, key=lambda point: point.gain)
    best = {point.value: point for point in rising}
    xs = sorted({x for x, _ in best})
    ys = sorted({y for _, y in best}, reverse=True)

    x_name, y_name = found.parameters
    rows = [[f"{y_name} \\ {x_name}", *(f"{x:.4g}" for x in xs)]]
    rows += [[f"{y:.4g}", *(_map_cell(best.get((x, y))) for x in xs)] for y in ys]
    return Table(rows)


def _map_cell(point: LearnedPoint | None) -> str:
    if point is None:
        return "-"
    return f"{number(point.gain, digits=3)} ({number(point.constant_gain, digits=3)})"


def _no_better_than_constant(points: tuple[LearnedPoint, ...]) -> list[str]:
    places = {point.value for point in points}
    no_better = places - {point.value for point in points if point.beats_constant}
    if not no_better:
        return []
    where = f"At {len(no_better)} of {len(places)} points"
    return [f"{where}, the learner did no better than a constant power level."]
