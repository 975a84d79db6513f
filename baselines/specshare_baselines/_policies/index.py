"""The index policy of the paper's Table II, with a projection that keeps it stable.

It is TDMA in which the next turn depends on the bits. All users keep the same vector v of promised
shares (continuation payoffs), starting at the target. In each slot:

1. The user i with the largest index (v - floor) / (1 - v + c) sends alone; the lowest on a tie.
2. With y = 1 on distress, m[j] = k[i][j] (r[i] - y) for j != i and m[i] = -1 - their sum.
   Then v = v / d + (1 / d - 1) m.
3. w = max(v - base, 0), and v = base + w (1 - sum base) / sum w.

Step 2 stretches any difference by 1 / d, so every copy must round alike whatever its batch size.
Hence sums run in a fixed order here, and there is no matrix product.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from specshare_baselines._basics.exact import repeated
from specshare_baselines._theory import equations as eq
from specshare_baselines._theory.theorem import check_incentives
from specshare_baselines._theory.welfare import Welfare
from specshare_env import PublicPolicy, Scenario, SpecShareError, load_scenario
from specshare_env._basics.arrays import Array, frozen
from specshare_env._loading.sources import ScenarioLike

_LEAST_DISCOUNT = 1e-6
# Below this batch size one call to argmax beats a pass for each user.
_SMALL_BATCH = 128


def active_users(states: Array) -> Array:
    active: Array = states[-1].astype(np.intp)
    return active


def indices_of(promises: Any, floors: Array, ceilings: Array) -> Any:
    """Step 1's index, in NumPy or JAX. A ceiling is 1 + c."""
    index = promises - floors
    index /= ceilings - promises
    return index


class _Constants(NamedTuple):
    """What steps 2 and 3 need.

    Attributes:
        drifts: (users, cases), the term (1 / d - 1) m less the base. A case is 2 * active + y.
        room: 1 - sum base.
    """

    discount: Array
    drifts: Array
    room: Array


class _Tiles(NamedTuple):
    """Vectors over the users, repeated to a batch's full shape (users, batch)."""

    floors: Array
    ceilings: Array
    base: Array
    zeros: Array


@dataclass(frozen=True, eq=False, init=False)
class IndexPolicy(PublicPolicy):
    """The paper's index policy (Table II): TDMA with a schedule that reacts to distress signals.

    `IndexPolicy(scenario)` computes the five parameters from Theorem 1. You can also pass all five,
    or change some with `dataclasses.replace`.

    A state holds the N continuation payoffs, followed by the active user. The features of a state
    are the active user, one-hot encoded, followed by the continuation payoffs.
    """

    solo_levels: Array
    false_alarms: Array
    fines: Array
    target: Array
    discount: float

    def __init__(
        self,
        solo_levels: ArrayLike | ScenarioLike,
        false_alarms: ArrayLike | None = None,
        fines: ArrayLike | None = None,
        target: ArrayLike | None = None,
        discount: float | None = None,
    ) -> None:
        given: list[Any] = [solo_levels, false_alarms, fines, target, discount]
        names = [field.name for field in fields(IndexPolicy)]
        missing = [name for name, value in zip(names, given, strict=True) if value is None]
        if missing == names[1:]:
            designed = index_policy(load_scenario(given[0]).believed)
            given = [getattr(designed, name) for name in names]
        elif missing:
            raise SpecShareError(
                f"IndexPolicy lacks {missing[0]}. Pass all five parameters, or only a scenario."
            )

        for name, value in zip(names, given, strict=True):
            object.__setattr__(self, name, value)
        self.__post_init__()

    def __post_init__(self) -> None:
        object.__setattr__(self, "solo_levels", frozen(self.solo_levels, np.intp))
        users = len(self.solo_levels)
        for name, axes in (("false_alarms", 1), ("fines", 2), ("target", 1)):
            array = frozen(getattr(self, name))
            shape = (users,) * axes
            if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
                raise SpecShareError(
                    f"{name} must hold finite numbers of at least 0, in shape {shape}."
                )
            object.__setattr__(self, name, array)
        if abs(self.target.sum() - 1) > users * eq.TOLERANCE or self.fines.diagonal().any():
            raise SpecShareError("The target must sum to 1, and the diagonal of fines must be 0.")
        if not _LEAST_DISCOUNT <= self.discount < 1:
            raise SpecShareError(
                "The index policy rewards users with future slots, so it needs a discount from "
                f"{_LEAST_DISCOUNT:g} to under 1, not {self.discount:g}. Raise the discount, or "
                "choose another policy."
            )

    @cached_property
    def floors(self) -> Array:
        return frozen(eq.floors_of(self.false_alarms, self.fines))

    @cached_property
    def _base(self) -> Array:
        """The least promises that step 3 allows: the floors, where those can be kept."""
        if eq.floors_fit(self.floors) and eq.in_set(self.target, self.floors):
            return self.floors
        return np.zeros_like(self.floors)

    @cached_property
    def _ceilings(self) -> Array:
        """1 + c, kept above 1 so that the index stays finite at a promise of 1."""
        return 1 + np.maximum(eq.premiums_of(self.false_alarms, self.fines), eq.TOLERANCE)

    @cached_property
    def _tie(self) -> Array:
        """The promises at which all indices are equal, if each rises with its promise."""
        gaps = self._ceilings - self.floors
        return np.asarray(self._ceilings - gaps * (self._ceilings.sum() - 1) / gaps.sum())

    @cached_property
    def _drifts(self) -> Array:
        """(1 / d - 1) m, as (promised user, active user, y)."""
        users = np.arange(len(self.target))
        surprises = self.false_alarms[:, None] - np.array([0, 1])
        m = self.fines.T[..., None] * surprises
        m[users, users] = -1 - m.sum(axis=0)
        return np.asarray((1 / self.discount - 1) * m)

    @cached_property
    def _constants(self) -> _Constants:
        drifts = self._drifts.reshape(len(self._base), -1) - self._base[:, None]
        room = 1 - self._base.sum()
        return _Constants(np.array(self.discount), drifts, np.array(room))

    def _tiled(self, batch: int) -> _Tiles:
        """Kept for the next call: NumPy takes three times as long over a broadcast operand."""
        tiles: _Tiles | None = self.__dict__.get("_tiles")
        if tiles is None or tiles.floors.shape[1] != batch:
            tiles = _Tiles(
                floors=repeated(self.floors, batch),
                ceilings=repeated(self._ceilings, batch),
                base=repeated(self._base, batch),
                zeros=np.zeros((len(self._base), batch)),
            )
            self.__dict__["_tiles"] = tiles
        return tiles

    @cached_property
    def profiles(self) -> Array:
        """Column i is the profile that is played while user i is active."""
        return eq.solo_profiles(self.solo_levels)

    def _active(self, promises: Array) -> Array:
        """Step 1."""
        users, batch = promises.shape
        tiles = self._tiled(batch)
        index = indices_of(promises, tiles.floors, tiles.ceilings)
        if batch < _SMALL_BATCH or users == 1:
            return np.asarray(index.argmax(0))
        best = index[0]
        active: Array = (index[1] > best).view(np.uint8)
        for user in range(2, users):
            best = np.maximum(best, index[user - 1])
            leads = (index[user] > best).view(np.uint8)
            active = np.maximum(active, leads * np.uint8(user))  # `where` is five times slower.
        return active

    def _move(self, promises: Array, active: Array, distress: Array, out: Array) -> Array:
        """Steps 2 and 3, written into `out`."""
        discount, drifts, room = self._constants
        tiles = self._tiled(len(active))
        case = active.astype(np.intp)  # A cast inside an operation would take longer.
        case += case
        case += distress.astype(np.intp)
        np.divide(promises, discount, out=out)
        out += drifts.take(case, axis=1, mode="clip")  # The quickest mode.

        np.maximum(out, tiles.zeros, out=out)
        total = out[0]
        for user in range(1, len(out)):
            total = total + out[user]
        scale = room / total
        for promises_of_user in out:  # Row by row is quicker than broadcasting.
            promises_of_user *= scale
        out += tiles.base
        return out

    def start(self) -> Array:
        return np.append(self.target, self._active(self.target[:, None]))

    def play(self, states: Array) -> Array:
        return self.profiles.take(active_users(states), axis=1, mode="clip")

    def advance(self, states: Array, distress: Array) -> Array:
        after = np.empty(states.shape)
        promises = self._move(states[:-1], active_users(states), distress, after[:-1])
        after[-1] = self._active(promises)
        return after

    def features(self, states: Array) -> Array:
        promises = states[:-1]
        is_active = active_users(states) == np.arange(len(promises))[:, None]
        return np.concatenate([is_active, promises])


def has_index_dynamics(policy: PublicPolicy) -> TypeGuard[IndexPolicy]:
    """Whether the policy follows Table II exactly. A subclass that overrides a method may not."""
    return all(
        getattr(type(policy), name, None) is getattr(IndexPolicy, name)
        for name in ("start", "play", "advance", "_move", "_active")
    )


def policy_target(scenario: Scenario, max_payoffs: Array, floors: Array) -> Array:
    """Return the scenario's target, or else maximise welfare under the bounds that can be met."""
    if scenario.target:
        return np.array(scenario.target)
    welfare = Welfare(scenario)
    for lows in (np.maximum(floors, welfare.min_share), floors, welfare.min_share):
        target = welfare.optimum(max_payoffs, lows)
        if target is not None:
            return target
    return np.full(len(floors), 1 / len(floors))


def index_policy(scenario: Scenario) -> IndexPolicy:
    theorem = check_incentives(scenario)
    if theorem.fines is None or theorem.floors is None:
        raise SpecShareError(
            f"No index policy exists for {scenario.name}. {theorem.reasons['detectable']} Remove "
            "that power level, choose another policy, or add an `assumed` table to design the "
            "policy for a game in which the deviation is detectable."
        )
    game = scenario.game
    target = policy_target(scenario, game.max_payoffs, theorem.floors)
    return IndexPolicy(
        game.solo_levels, theorem.false_alarms, theorem.fines, target, scenario.discount
    )
