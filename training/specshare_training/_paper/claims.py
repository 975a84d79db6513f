"""The claims in the text of Section V, each tested on the experiments' data."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]
_SAME = 1e-9


def _verdicts(data: dict[str, list[Row]], channel: str) -> Iterator[tuple[str, bool, str]]:
    def series(name: str, policy: str, key: str = "throughput", **at: Any) -> list[Any]:
        wanted = {"channel": channel, "policy": policy, **at}
        return [row[key] for row in data[name] if wanted.items() <= row.items()]

    def trend(values: list[Any], step: Callable[[float], bool]) -> tuple[bool, str]:
        known = [value for value in values if value is not None]
        if len(known) < 2:
            return False, "too few feasible draws"
        return all(step(b - a) for a, b in pairwise(known)), f"{known[0]:.3f} to {known[-1]:.3f}"

    def rises(change: float) -> bool:
        return change > _SAME

    def falls(change: float) -> bool:
        return change < -_SAME

    def ahead(name: str, rival: str, counts: list[bool]) -> tuple[bool, str]:
        pairs = zip(series(name, "index"), series(name, rival), counts, strict=True)
        wins = [ours > theirs for ours, theirs, counted in pairs if counted]
        return all(wins), f"ahead at {sum(wins)} of {len(wins)} points"

    gains = series("stationary", "index", "cross_gain")
    strong = [gain >= 1 for gain in gains]
    yield "Index beats stationary for β ≥ 1", *ahead("stationary", "stationary", strong)

    fractions = series("stationary", "stationary", "feasible_fraction", users=5)
    crowd = zip(gains, fractions, strict=False)
    most = max(fraction for gain, fraction in crowd if gain >= 2)
    yield "Stationary is infeasible for N = 5, β ≥ 2", most == 0, f"feasible in {most:.1%}"

    by_gain = series("stationary", "index", users=2)
    yield "Index throughput does not fall with β (N = 2)", *trend(by_gain, lambda x: not falls(x))

    by_users = series("stationary", "index", cross_gain=max(gains))
    same, _ = trend(by_users, lambda change: abs(change) <= _SAME)
    figures = ", ".join(f"{value:.3f}" for value in by_users)
    yield "Mean throughput does not change with N (2, 3, 5; β = 4)", same, figures

    faint = max(series("stationary", "index", "feasible_fraction", cross_gain=min(gains)))
    yield "Index is infeasible at very small β (0.1)", faint == 0, f"feasible in {faint:.1%}"

    name = rival = "punish-forgive"
    everywhere = [True] * len(series(name, rival))
    yield "Index beats punish-forgive", *ahead(name, rival, everywhere)
    for cause, fixed in (("error variance", "max_false_alarm"), ("false alarms", "error_variance")):
        values = series(name, rival, "throughput", **{fixed: 0.1})
        yield f"Punish-forgive worsens with {cause}", *trend(values, falls)

    for name, cause, verb, step in (
        ("error-variance", "error variance", "falls", falls),
        ("false-alarm", "false alarms", "rises", rises),
    ):
        yield f"Index throughput {verb} with {cause}", *trend(series(name, "index"), step)
        discounts = series(name, "index", "min_discount")
        yield f"The least discount rises with {cause}", *trend(discounts, rises)


def claims(data: dict[str, list[Row]]) -> list[Row]:
    """A trend must hold between every two neighbouring points; its figure gives the two ends."""
    return [
        {"claim": claim, "channel": channel, "reproduced": reproduced, "figure": figure}
        for channel in ("mean", "rayleigh")
        for claim, reproduced, figure in _verdicts(data, channel)
    ]


def claims_table(rows: list[Row]) -> list[list[str]]:
    table: dict[str, list[str]] = {}
    for row in rows:
        verdict = f"{'yes' if row['reproduced'] else 'no'}: {row['figure']}"
        table.setdefault(row["claim"], [row["claim"]]).append(verdict)
    return [["Claim", "Mean channel", "Rayleigh draws"], *table.values()]
