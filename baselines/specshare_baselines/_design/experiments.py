"""The experiments of the paper's Section V, as rows of data.

The paper gives no power grid and no discount. We take five even levels up to the inner limit. The
index policy counts as feasible if some discount makes it so, except beside punish-forgive, where
both must be deviation-proof at a discount of 0.9.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._bounds.auditor import certify
from specshare_baselines._policies.named import best_stationary
from specshare_baselines._policies.punishment import best_punishment, punish_forgive
from specshare_baselines._theory.theorem import INCENTIVE_CONDITIONS, Theorem, check_incentives
from specshare_baselines._theory.welfare import Welfare
from specshare_env import Scenario, ScenarioError, load_scenario
from specshare_env._basics.arrays import Array

Row: TypeAlias = dict[str, Any]


class _Result(NamedTuple):
    throughput: float
    min_discount: float | None = None


def _works_at_some_discount(theorem: Theorem) -> bool:
    return all(theorem.conditions[name] for name in INCENTIVE_CONDITIONS if name != "patient")


def _index(scenario: Scenario, at_its_discount: bool = False) -> _Result | None:
    theorem = check_incentives(scenario)
    feasible = theorem.holds if at_its_discount else _works_at_some_discount(theorem)
    if not feasible or theorem.target is None or theorem.min_discount is None:
        return None
    payoffs = theorem.target * theorem.max_payoff
    return _Result(float(payoffs.mean()), theorem.min_discount)


def _stationary(scenario: Scenario) -> _Result | None:
    profile = best_stationary(scenario)
    if profile is None:
        return None
    return _Result(scenario.game.outcome(profile).payoffs.mean())


def _punish_forgive(scenario: Scenario) -> _Result | None:
    best = best_punishment(scenario)
    shares = best.payoffs / scenario.game.max_payoffs
    fair = Welfare(scenario).is_met(shares[:, None])[0]
    return _Result(best.payoffs.mean()) if best.deviation_proof and fair else None


_Policies: TypeAlias = dict[str, Callable[[Scenario], _Result | None]]
_VARIANCES = (0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0)
_ALONE: _Policies = {"index": _index}
# For each experiment: the policies that it compares, and the values of each key that it varies.
_EXPERIMENTS: dict[str, tuple[_Policies, dict[str, tuple[float, ...]]]] = {
    "stationary": (
        {"index": _index, "stationary": _stationary},
        {"users": (2, 3, 5), "cross_gain": (0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4)},
    ),
    "punish-forgive": (
        {"index": partial(_index, at_its_discount=True), "punish-forgive": _punish_forgive},
        {"max_false_alarm": (0.05, 0.1, 0.2), "error_variance": _VARIANCES},
    ),
    "error-variance": (_ALONE, {"error_variance": _VARIANCES}),
    "false-alarm": (_ALONE, {"max_false_alarm": (0.01, 0.05, 0.1, 0.2, 0.3, 0.4)}),
}
_GRIDS: list[tuple[str, Row]] = [
    ("0, 1, ..., 10", {"users": 2, "power_levels": range(11)}),
    ("five up to the limit", {"users": 2}),
    ("on and off", {"users": 2, "num_levels": 2}),
    ("five up to the limit", {"users": 3}),
    ("five up to the limit", {"users": 5}),
]


def _mean_channel(users: int = 2, cross_gain: float = 2, **keys: Any) -> Scenario:
    return Scenario(gains=np.where(np.eye(users), 1, cross_gain), **keys)


def _draws(mean: Scenario, count: int, seed: int) -> Iterator[Scenario]:
    """The playable ones among `count` draws. Every point of a curve sees the same fading."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        with suppress(ScenarioError):
            yield mean.rayleigh(rng)


def _averages(results: list[_Result | None], count: int) -> Row:
    feasible = [result for result in results if result]
    total = float(sum(result.throughput for result in feasible))
    discounts = [r.min_discount for r in feasible if r.min_discount is not None]
    return {
        "draws": count,
        "feasible_fraction": len(feasible) / count,
        "throughput": total / count,
        "throughput_where_feasible": total / len(feasible) if feasible else None,
        "min_discount": float(np.mean(discounts)) if discounts else None,
    }


def _experiment(name: str, draws: int, seed: int) -> list[Row]:
    """`throughput` is the mean over users, with 0 where infeasible, as the paper plots it."""
    policies, axes = _EXPERIMENTS[name]
    rows = []
    for values in product(*axes.values()):
        point: Row = dict(zip(axes, values, strict=True))
        mean = _mean_channel(**point)
        faded = list(_draws(mean, draws, seed))
        channels = [("mean", [mean], 1), ("rayleigh", faded, draws)]
        for channel, scenarios, count in channels:
            for policy, solve in policies.items():
                averages = _averages([solve(scenario) for scenario in scenarios], count)
                rows.append({"channel": channel, "policy": policy, **point, **averages})
    return rows


def power_grids(draws: int, seed: int) -> list[Row]:
    """How often the index policy is feasible on each of several power grids."""
    rows = []
    for levels, keys in _GRIDS:
        faded = _draws(_mean_channel(**keys), draws, seed)
        averages = _averages([_index(scenario) for scenario in faded], draws)
        rows.append({"users": keys["users"], "levels": levels, **averages})
    return rows


def _payoff_region(draws: int, seed: int) -> list[Row]:
    """Fig. 1: points of the curves in the plane of two users' throughputs."""
    rows: list[Row] = []

    def add(channel: str, curve: str, points: Iterable[Array], draw: int | None = None) -> None:
        about = {"channel": channel, "curve": curve, "draw": draw}
        rows.extend(about | {"user_0": float(x), "user_1": float(y)} for x, y in points)

    def add_equilibria(channel: str, scenario: Scenario, draw: int | None = None) -> None:
        theorem = check_incentives(scenario)
        if _works_at_some_discount(theorem) and theorem.floors is not None:
            ends = theorem.floors + (1 - theorem.floors.sum()) * np.eye(2)
            add(channel, "index policy", ends * theorem.max_payoff, draw)

    mean = load_scenario("default")
    best = mean.game.max_payoffs
    levels = np.arange(101)
    fine_game = mean.replace(num_levels=len(levels)).game
    at_limit = fine_game.outcome([levels, levels[::-1]])
    add("mean", "constant powers", at_limit.payoffs.T)
    add("mean", "taking turns", np.diag(best))
    add_equilibria("mean", mean)
    for length in (1, 2, 4, 8, 16):
        result = certify(mean, punish_forgive(mean.game, length))
        if result.deviation_proof:
            shares = np.array([user.obey.middle for user in result.users])
            payoffs = shares * best
            add("mean", "punish-forgive", [payoffs, payoffs[::-1]])
    for draw, scenario in enumerate(_draws(mean, draws, seed)):
        add_equilibria("rayleigh", scenario, draw)
    return rows


# From the number of draws and a seed to the rows. A grid's fraction needs more draws.
STUDIES: dict[str, Callable[[int, int], list[Row]]] = {
    "region": _payoff_region,
    **{name: partial(_experiment, name) for name in _EXPERIMENTS},
    "grids": lambda draws, seed: power_grids(4 * draws, seed),
}
