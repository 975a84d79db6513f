"""A designer's search for the table with the best welfare at a NashConv near zero.

This is Lagrangian gradient ascent. All restarts climb at once on the welfare, less one multiplier
times NashConv and another times the rate of broken limits. Each multiplier rises while its bound is
missed and falls while it is met. The bound on NashConv starts loose, since a strict one leads
straight to jamming. Every table on the way is valued exactly, and the best within all bounds wins.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from specshare_baselines._audit.auditor import audit
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.punishment import top_profile
from specshare_baselines._search.tables import Adam, Layout, Model, Valuation, through_softmax
from specshare_baselines._theory.welfare import Welfare
from specshare_env import Scenario, SpecShareWarning
from specshare_env.internal import Array

WINDOW = 3
_LOOSE, _TIGHTENING = 0.15, 0.6  # The first bound on NashConv, and the part over which it falls.
_MULTIPLIER_STEP = 0.02
_NEVER = 1e-6  # A softmax reaches no exact 0.
_SAFETY = 0.9  # Aiming this far inside a bound makes most steps meet it.


@dataclass(frozen=True)
class Aims:
    """`tolerance` bounds NashConv, and `max_violation_rate` the rate of slots over the limit."""

    steps: ClassVar[int] = 800
    restarts: int = 16
    learning_rate: float = 0.1
    tolerance: float = 0.002
    max_violation_rate: float = 1.0


def _ideal_shares(scenario: Scenario) -> Array:
    """The welfare's optimum among turns, with incentives left aside."""
    welfare, users = Welfare(scenario), scenario.num_users
    ideal = welfare.optimum(scenario.game.max_payoffs, welfare.min_share)
    return np.full(users, 1 / users) if ideal is None else ideal


def default_clock(scenario: Scenario) -> int:
    """A slot for each user, and three more where the welfare calls for unequal turns."""
    return scenario.num_users + 3 * bool(np.ptp(_ideal_shares(scenario)) > 0.1)


def _turns(shares: Array, period: int, rng: np.random.Generator) -> Array:
    """Each user has a slot if there are enough, and the rest go where the shares call for them."""
    turns = rng.permutation(len(shares))[:period].tolist()
    while len(turns) < period:
        turns.append(int((shares * period - np.bincount(turns)).argmax()))
    return rng.permutation(turns)


def _first_logits(
    scenario: Scenario, layout: Layout, aims: Aims, rng: np.random.Generator
) -> Array:
    """Random, and in three restarts of four with a lean towards turns, from equal to ideal ones.

    Under a bound on broken limits, one of those three leans to a level that raises no false alarms,
    and to jamming after distress: a threat that is never carried out breaks nothing.
    """
    count, game = aims.restarts, scenario.game
    users, ideal = scenario.num_users, _ideal_shares(scenario)
    logits = rng.normal(0, 0.5, (*layout.allowed.shape, count, layout.states))
    for restart in (restart for restart in range(count) if restart % 4 != 3):
        shares = ideal + (1 / users - ideal) * restart / count
        turns = _turns(shares, layout.phases[-1] + 1, rng)[layout.phases]
        is_turn = turns == np.arange(users)[:, None]
        levels, lean = is_turn * game.solo_levels[:, None], 2 + 2 * (restart % 4 == 2)
        if restart % 4 == 1 and aims.max_violation_rate < 1:
            softer = is_turn * np.maximum(game.solo_levels - 1, 1)[:, None]
            levels, lean = np.where(layout.bits > 0, top_profile(game)[:, None], softer), 8
        logits[:, :, restart] += lean * (levels[:, None] == np.arange(logits.shape[1])[:, None])
    return logits


def _slopes(welfare: Welfare, shares: Array, max_payoffs: Array) -> Array:
    """The gradient of the welfare by the shares, scaled to that of its logarithm so that no setting
    depends on its unit, and a push for those near their minimum."""
    users, count = shares.shape
    steps = np.minimum(shares, 0.01)[:, None] * np.eye(users)[..., None] / 2
    up, down = (
        welfare(((shares[:, None] + step) * max_payoffs[:, None, None]).reshape(users, -1))
        for step in (steps, -steps)
    )
    slopes = (up - down).reshape(users, count) / np.maximum(steps.sum(axis=0), 1e-300)
    slopes /= np.maximum((np.abs(slopes) * shares).sum(axis=0), 1e-300)
    return np.asarray(slopes + 5 * ((welfare.min_share[:, None] - shares) / 0.01 + 1).clip(0, 1))


def _updated_multiplier(multiplier: Array, value: Array, bound: float, most: float) -> Array:
    over = np.log(np.maximum(value, 1e-12) / max(bound, 1e-12)).clip(-1, 1)
    return np.asarray((multiplier * np.exp(_MULTIPLIER_STEP * over)).clip(0.05, most))


def search(
    scenario: Scenario,
    aims: Aims,
    rng: np.random.Generator,
    window: int = WINDOW,
    clock: int | None = None,
    steps: int = Aims.steps,
    progress: Callable[[int], None] | None = None,
) -> tuple[FinitePolicy, list[tuple[int, float, float]]]:
    """The policy, and its restart's path as (steps, efficiency, NashConv)."""
    model = Model(scenario, window, clock or default_clock(scenario), aims.restarts)
    layout, welfare, game = model.layout, Welfare(scenario), scenario.game
    logits, adam, best = _first_logits(scenario, layout, aims, rng), Adam(), None
    gain_multiplier, limit_multiplier = np.full((2, aims.restarts), 0.3)
    trail, kept, record = [], (0, 0, logits[:, :, 0]), (-np.inf, -np.inf)
    for step in range(steps + 1):
        tables = layout.softmax(logits)
        valued = Valuation(model, tables)
        shares, best = valued.obey.start, valued.best(best)
        nash_conv, broken = (best.start - shares).sum(axis=0), valued.broken()
        trail.append((shares.sum(axis=0), nash_conv))

        missed = np.maximum(broken.start[0] - aims.max_violation_rate - _NEVER, 0)
        missed += np.maximum(welfare.min_share[:, None] - shares, 0).sum(axis=0)
        missed = 1e6 * missed + np.maximum(nash_conv - aims.tolerance, 0)  # NashConv yields first.
        worth = welfare(shares * game.max_payoffs[:, None])
        leader = int(np.lexsort((worth, -missed))[-1])
        if (-missed[leader], worth[leader]) > record:
            record, kept = (-missed[leader], worth[leader]), (step, leader, tables[:, :, leader])

        slack = _LOOSE * max(1 - step / (_TIGHTENING * steps), 0) ** 2
        gain_aim, limit_aim = _SAFETY * aims.tolerance + slack, _SAFETY * aims.max_violation_rate
        gain_multiplier = _updated_multiplier(gain_multiplier, nash_conv, gain_aim, 20)
        limit_multiplier = _updated_multiplier(limit_multiplier, broken.start[0], limit_aim, 2000)
        each = np.ones_like(shares)
        gradient = valued.gradient(
            _slopes(welfare, shares, game.max_payoffs) + gain_multiplier,
            (-gain_multiplier * each, best),
            (-limit_multiplier * each / len(each), broken) if aims.max_violation_rate < 1 else None,
        )
        rate = aims.learning_rate * min(3 * (1 - step / steps) + 0.05, 1)
        logits += rate * adam.step(through_softmax(tables, gradient))
        if progress:
            progress(step)

    last, leader, table = kept
    policy = layout.policy(table)
    if record[0] < 0:
        _warn_of_misses(scenario, aims, policy, model, table)
    marks = np.unique(np.linspace(0, last, 30).astype(int)).tolist()
    path = [(at, float(trail[at][0][leader]), float(trail[at][1][leader])) for at in marks]
    return policy, path


def _warn_of_misses(
    scenario: Scenario, aims: Aims, policy: FinitePolicy, model: Model, table: Array
) -> None:
    audited = audit(scenario, policy)
    broken = Valuation(model, table[:, :, None]).broken().start[0, 0]
    short = [u for u, one in enumerate(audited.users) if one.obey.high < scenario.min_share[u]]
    misses = {
        f"its NashConv is {audited.nash_conv.high:.4f}, over {aims.tolerance:g}": (
            audited.nash_conv.high > aims.tolerance
        ),
        f"it breaks the limit in {broken:.2%} of slots, over {aims.max_violation_rate:.2%}": (
            broken > aims.max_violation_rate + _NEVER
        ),
        f"user {', '.join(map(str, short))} gets less than its min_share": bool(short),
    }
    warnings.warn(
        f"No table met every bound on {scenario.name}. This is the nearest: "
        f"{'; '.join(words for words, miss in misses.items() if miss)}. Loosen a bound, or raise "
        "restarts, steps or window.",
        SpecShareWarning,
        stacklevel=3,
    )
