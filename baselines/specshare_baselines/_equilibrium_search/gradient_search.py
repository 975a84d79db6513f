"""A designer's search for the table with the best welfare at a NashConv near zero.

This is Lagrangian gradient ascent. All restarts climb at once on the welfare, less one multiplier
times NashConv and another times the rate of broken limits. Each multiplier rises while its bound is
missed and falls while it is met. The bound on NashConv starts loose, since a strict one leads
straight to jamming. Every table on the way is valued exactly, and the best within all bounds wins.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from specshare_baselines._bounds.auditor import certify
from specshare_baselines._equilibrium_search.tables import (
    Adam,
    Layout,
    Model,
    Valuation,
    through_softmax,
)
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.punishment import top_profile
from specshare_baselines._theory.welfare import Welfare
from specshare_env import Scenario, SpecShareWarning
from specshare_env._basics.arrays import Array

WINDOW = 3
_LOOSE = 0.15  # The first bound on NashConv.
_TIGHTENING = 0.6  # The part of the search over which that bound falls.
_MULTIPLIER_STEP = 0.02
_FIRST_MULTIPLIER = 0.3
_LEAST_MULTIPLIER = 0.05
_MOST_GAIN_MULTIPLIER = 20
_MOST_LIMIT_MULTIPLIER = 2000
_HARD_MISS = 1e6  # The weight of a missed limit or min_share: NashConv yields first.
_UNEQUAL = 0.1  # Ideal shares that differ by more than this call for a longer clock.
_NUDGE = 0.01  # The width, in shares, of a finite difference.
_NEAR_MINIMUM = 0.01  # The push begins this far above a user's min_share.
_PUSH = 5
_PATH_POINTS = 30
# Restarts come in four kinds, in rotation. A lean is added to the logits of the favoured levels.
_KINDS = _MILD, _THREATENING, _FIRM, _RANDOM = range(4)
_MILD_LEAN = 2
_FIRM_LEAN = 4
_THREAT_LEAN = 8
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
    return Welfare(scenario).ideal_shares(scenario.game.max_payoffs)


def default_clock(scenario: Scenario) -> int:
    """A slot for each user, and three more where the welfare calls for unequal turns."""
    if np.ptp(_ideal_shares(scenario)) > _UNEQUAL:
        return scenario.num_users + 3
    return scenario.num_users


def _turns(shares: Array, period: int, rng: np.random.Generator) -> Array:
    """Each user has a slot if there are enough, and the rest go where the shares call for them."""
    turns = rng.permutation(len(shares))[:period].tolist()
    while len(turns) < period:
        owed = shares * period - np.bincount(turns)
        turns.append(int(owed.argmax()))
    return rng.permutation(turns)


def _first_logits(
    scenario: Scenario, layout: Layout, aims: Aims, rng: np.random.Generator
) -> Array:
    """Random, and in three restarts of four with a lean towards turns, from equal to ideal ones.

    Under a bound on broken limits, one of those three leans to a level that raises no false alarms,
    and to jamming after distress: a threat that is never carried out breaks nothing.
    """
    game = scenario.game
    users = scenario.num_users
    ideal = _ideal_shares(scenario)
    period = layout.phases[-1] + 1
    logits = layout.random_logits(aims.restarts, rng)
    all_levels = np.arange(logits.shape[1])[:, None]

    for restart in range(aims.restarts):
        kind = restart % len(_KINDS)
        if kind == _RANDOM:
            continue
        shares = ideal + (1 / users - ideal) * restart / aims.restarts
        turns = _turns(shares, period, rng)[layout.phases]
        is_turn = turns == np.arange(users)[:, None]

        if kind == _THREATENING and aims.max_violation_rate < 1:
            softer = np.maximum(game.solo_levels - 1, 1)
            soft_turns = np.where(is_turn, softer[:, None], 0)
            levels = np.where(layout.bits > 0, top_profile(game)[:, None], soft_turns)
            lean = _THREAT_LEAN
        else:
            levels = np.where(is_turn, game.solo_levels[:, None], 0)
            lean = _FIRM_LEAN if kind == _FIRM else _MILD_LEAN
        logits[:, :, restart] += np.where(levels[:, None] == all_levels, lean, 0)
    return logits


def _slopes(welfare: Welfare, shares: Array, max_payoffs: Array) -> Array:
    """The gradient of the welfare by the shares, scaled to that of its logarithm so that no setting
    depends on its unit, and a push for those near their minimum."""
    users, restarts = shares.shape

    def welfare_after(nudges: Array) -> Array:
        payoffs = (shares[:, None] + nudges) * max_payoffs[:, None, None]
        return welfare(payoffs.reshape(users, -1)).reshape(users, restarts)

    # Central differences, with one user's share nudged at a time.
    nudges = np.minimum(shares, _NUDGE)[:, None] * np.eye(users)[..., None] / 2
    rises = welfare_after(nudges) - welfare_after(-nudges)
    slopes = rises / np.maximum(nudges.sum(axis=0), 1e-300)
    slopes /= np.maximum((np.abs(slopes) * shares).sum(axis=0), 1e-300)

    shortfall = welfare.min_share[:, None] - shares
    nearness = (shortfall / _NEAR_MINIMUM + 1).clip(0, 1)
    return np.asarray(slopes + _PUSH * nearness)


def _updated_multiplier(multiplier: Array, value: Array, bound: float, most: float) -> Array:
    """Raised where `value` is over its bound, and lowered where it is under."""
    ratio = np.maximum(value, 1e-12) / max(bound, 1e-12)
    over = np.log(ratio).clip(-1, 1)
    updated = multiplier * np.exp(_MULTIPLIER_STEP * over)
    return np.asarray(updated.clip(_LEAST_MULTIPLIER, most))


class _Multipliers:
    """Each restart's Lagrange multipliers, on NashConv and on the rate of broken limits."""

    def __init__(self, aims: Aims) -> None:
        self._aims = aims
        self.gain: Array = np.full(aims.restarts, _FIRST_MULTIPLIER)
        self.limit: Array = np.full(aims.restarts, _FIRST_MULTIPLIER)

    def update(self, nash_conv: Array, violation_rate: Array, slack: float) -> None:
        gain_aim = _SAFETY * self._aims.tolerance + slack
        self.gain = _updated_multiplier(self.gain, nash_conv, gain_aim, _MOST_GAIN_MULTIPLIER)
        limit_aim = _SAFETY * self._aims.max_violation_rate
        self.limit = _updated_multiplier(
            self.limit, violation_rate, limit_aim, _MOST_LIMIT_MULTIPLIER
        )


def _missed(
    aims: Aims, welfare: Welfare, shares: Array, nash_conv: Array, violation_rate: Array
) -> Array:
    """How far each restart is from meeting every bound; 0 where it does."""
    over_limit = np.maximum(violation_rate - aims.max_violation_rate - _NEVER, 0)
    under_minimum = np.maximum(welfare.min_share[:, None] - shares, 0).sum(axis=0)
    over_tolerance = np.maximum(nash_conv - aims.tolerance, 0)
    return np.asarray(_HARD_MISS * (over_limit + under_minimum) + over_tolerance)


class _Found(NamedTuple):
    """A table that the search visited."""

    missed: float
    welfare: float
    step: int
    restart: int
    table: Array

    def beats(self, other: "_Found") -> bool:
        """The table that is closer to meeting the bounds wins. Ties go to the higher welfare."""
        return (-self.missed, self.welfare) > (-other.missed, other.welfare)


def search(
    scenario: Scenario,
    aims: Aims,
    rng: np.random.Generator,
    window: int = WINDOW,
    clock: int | None = None,
    steps: int = Aims.steps,
    progress: Callable[[int], None] | None = None,
) -> tuple[FinitePolicy, list[tuple[int, float, float]]]:
    """Return the best policy, and the path of its restart as (steps, efficiency, NashConv)."""
    model = Model(scenario, window, clock or default_clock(scenario), aims.restarts)
    welfare = Welfare(scenario)
    max_payoffs = scenario.game.max_payoffs
    logits = _first_logits(scenario, model.layout, aims, rng)
    adam = Adam()
    multipliers = _Multipliers(aims)
    responses = None
    kept = _Found(missed=np.inf, welfare=-np.inf, step=0, restart=0, table=logits[:, :, 0])
    efficiencies = []
    nash_convs = []

    for step in range(steps + 1):
        # 1. Value each restart's table, and the best responses to it.
        tables = model.layout.softmax(logits)
        valued = Valuation(model, tables)
        shares = valued.obey.start
        responses = valued.best(responses)
        nash_conv = (responses.start - shares).sum(axis=0)
        broken = valued.broken()
        violation_rate = broken.start[0]
        efficiencies.append(shares.sum(axis=0))
        nash_convs.append(nash_conv)

        # 2. Keep the best table so far.
        missed = _missed(aims, welfare, shares, nash_conv, violation_rate)
        worth = welfare(shares * max_payoffs[:, None])
        leader = int(np.lexsort((worth, -missed))[-1])
        found = _Found(missed[leader], worth[leader], step, leader, tables[:, :, leader])
        if found.beats(kept):
            kept = found

        # 3. Move the multipliers, under a bound on NashConv that tightens.
        slack = _LOOSE * max(1 - step / (_TIGHTENING * steps), 0) ** 2
        multipliers.update(nash_conv, violation_rate, slack)

        # 4. Climb the Lagrangian. NashConv is the best responses' values less the shares.
        each_user = np.ones_like(shares)
        share_weights = _slopes(welfare, shares, max_payoffs) + multipliers.gain
        response_term = (-multipliers.gain * each_user, responses)
        limit_term = None
        if aims.max_violation_rate < 1:
            limit_term = (-multipliers.limit * each_user / len(each_user), broken)
        gradient = valued.gradient(share_weights, response_term, limit_term)
        rate = aims.learning_rate * _decay(step, steps)
        logits += rate * adam.step(through_softmax(tables, gradient))
        if progress:
            progress(step)

    policy = model.layout.policy(kept.table)
    if kept.missed > 0:
        _warn_of_misses(scenario, aims, policy, model, kept.table)
    return policy, _path(kept, efficiencies, nash_convs)


def _decay(step: int, steps: int) -> float:
    """The factor on the learning rate. It is 1, and then falls over about the last third."""
    return min(3 * (1 - step / steps) + 0.05, 1)


def _path(
    kept: _Found, efficiencies: list[Array], nash_convs: list[Array]
) -> list[tuple[int, float, float]]:
    """Evenly spaced points on the way to the kept table."""
    marks = np.unique(np.linspace(0, kept.step, _PATH_POINTS).astype(int))
    path = []
    for step in marks.tolist():
        efficiency = float(efficiencies[step][kept.restart])
        nash_conv = float(nash_convs[step][kept.restart])
        path.append((step, efficiency, nash_conv))
    return path


def _warn_of_misses(
    scenario: Scenario, aims: Aims, policy: FinitePolicy, model: Model, table: Array
) -> None:
    audited = certify(scenario, policy)
    nash_conv = audited.nash_conv.high
    broken = Valuation(model, table[:, :, None]).broken().start[0, 0]
    short = [
        str(user)
        for user, result in enumerate(audited.users)
        if result.obey.high < scenario.min_share[user]
    ]

    misses = []
    if nash_conv > aims.tolerance:
        misses.append(f"its NashConv is {nash_conv:.4f}, above {aims.tolerance:g}")
    if broken > aims.max_violation_rate + _NEVER:
        misses.append(
            f"it exceeds the limit in {broken:.2%} of slots, above {aims.max_violation_rate:.2%}"
        )
    if short:
        misses.append(f"user {', '.join(short)} gets less than its min_share")
    warnings.warn(
        f"No table met every bound on {scenario.name}. The closest one is returned, but "
        f"{'; '.join(misses)}. Loosen a bound, or increase restarts, steps or window.",
        SpecShareWarning,
        stacklevel=3,
    )
