"""`Scenario`: the immutable, validated description of one game."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from specshare_env._basics.errors import ScenarioError, SpecShareWarning, check_choice
from specshare_env._basics.limits import MAX_LEVELS
from specshare_env._files.numbers import with_numbers
from specshare_env._game.channel import fade
from specshare_env._game.payoffs import PAYOFFS
from specshare_env._game.stage import Game
from specshare_env._scenario.doubts import doubts
from specshare_env._scenario.fields import (
    Magnitude,
    Number,
    Positive,
    Share,
    Whole,
    describe,
    is_list,
)
from specshare_env._scenario.keys import LIST_KEYS, PER_USER_DEFAULTS, normalise_keys, plain_key

WELFARES = ("weighted-sum", "max-min", "proportional-fair")
_GRID_KEYS = ("num_levels", "max_power")


class Scenario(BaseModel):
    """The channel, the server and the users' patience. Takes a scenario file's keys.

    Only `gains` is required. Where a key is per user, one number stands for all. Anything wrong
    raises `ScenarioError`.

    >>> Scenario(gains=[[1, 2], [2, 1]], noise_db=0).game.max_payoffs.round(4).tolist()
    [3.4053, 3.4053]
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    name: str = Field("custom", description="A label for reports")
    gains: tuple[tuple[Magnitude, ...], ...] = Field(
        description="Power gains, row = transmitter, column = receiver; or a CSV, .npy or .mat file"
    )
    server_gains: tuple[Magnitude, ...] = Field(
        description="Power gain from each transmitter to the server: one number, or one a user"
    )
    noise: tuple[Positive, ...] = Field(description="Noise power at each receiver")
    power_levels: tuple[tuple[Magnitude, ...], ...] | None = Field(
        None, description="Powers to choose from: one list for all, or one a user"
    )
    num_levels: Annotated[Whole, Field(ge=2, le=MAX_LEVELS)] = Field(
        5, description="Without power_levels: this many even steps from 0 to the top power"
    )
    max_power: tuple[Positive, ...] = Field(
        description="Without power_levels: the top power, unless the inner limit comes first"
    )
    it_limit: Positive = Field(10.0, description="The measured load above which distress is raised")
    error_variance: Magnitude = Field(
        0.1, description="Variance of the server's error, in the square of the limit's unit"
    )
    error_distribution: Any = Field(
        "normal", description='Its shape: a continuous SciPy family, such as "laplace" or "t(5)"'
    )
    max_false_alarm: Annotated[Number, Field(gt=0, lt=1)] = Field(
        0.1, description="The false-alarm probability allowed; it sets the inner limit"
    )
    discount: Annotated[Number, Field(ge=0, lt=1)] = Field(
        0.9, description="The weight of the next slot beside this one"
    )
    margin: Annotated[Number, Field(ge=0, le=1e6)] = Field(
        0.0,
        description="Every fine is 1 + margin times what just deters, so obeying is strictly best",
    )
    payoff: str | Callable[..., Any] = Field("throughput", description=", ".join(PAYOFFS))
    circuit_power: tuple[Magnitude, ...] = Field(
        description="For energy-efficiency: the power spent besides the power sent"
    )
    welfare: str | Callable[..., Any] = Field("weighted-sum", description=", ".join(WELFARES))
    weights: tuple[Magnitude, ...] = Field(description="Each user's weight in the welfare")
    min_share: tuple[Share, ...] = Field(
        description="The least share of its best solo payoff that a user must get"
    )
    target: tuple[Share, ...] | None = Field(
        None, description="The shares to aim for, summing to 1; by default the welfare's optimum"
    )
    assumed: tuple[tuple[str, Any], ...] | None = Field(
        None, description="Keys whose values the policy's designer believes instead"
    )

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**_spread(normalise_keys(keys, Scenario.model_fields, Path())))
        except ValidationError as error:
            raise ScenarioError(describe(error)) from None
        top = [row[-1] for row in self.power_levels] if self.power_levels else self.max_power
        gains, heard, noise = map(np.array, (self.gains, self.server_gains, self.noise))
        for doubt in doubts(gains, heard, noise, np.array(top), self.it_limit):
            warnings.warn(doubt, SpecShareWarning, stacklevel=2)

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.isprintable() or not 0 < len(name) <= 200:
            raise ValueError("must be one line of 1 to 200 printable characters")
        return name

    @field_validator("payoff", "welfare", mode="before")
    @classmethod
    def _known(cls, value: Any, info: Any) -> Any:
        if not callable(value):
            value = plain_key(value).replace("_", "-")
            check_choice("name", value, PAYOFFS if info.field_name == "payoff" else WELFARES)
        return value

    @field_validator("power_levels")
    @classmethod
    def _sorted_from_zero(cls, rows: Any) -> Any:
        if rows is None:
            return None
        rows = tuple(tuple(sorted({0.0, *row})) for row in rows)
        if not all(2 <= len(row) <= MAX_LEVELS for row in rows):
            raise ValueError(f"each user needs from 1 to {MAX_LEVELS - 1} levels above 0")
        return rows

    @field_validator("target")
    @classmethod
    def _sums_to_one(cls, target: Any) -> Any:
        if target is None or abs((total := math.fsum(target)) - 1) <= 1e-14:
            return target
        if abs(total - 1) > 1e-5:
            raise ValueError(f"the shares sum to {total:g}. Make them sum to 1, to five decimals")
        return tuple(share / total for share in target)

    @model_validator(mode="after")
    def _playable(self) -> Self:
        if not any(self.weights):
            raise ValueError("weights: at least one must be above 0")
        if self.welfare not in ("weighted-sum", "proportional-fair") and len({*self.weights}) > 1:
            raise ValueError("weights: only weighted-sum and proportional-fair use them. Drop them")
        _ = self.game, self._belief  # Building them refuses a game that cannot be played.
        return self

    @property
    def num_users(self) -> int:
        return len(self.gains)

    @cached_property
    def game(self) -> Game:
        """The stage game."""
        return Game(self)

    @cached_property
    def _belief(self) -> "Scenario | None":
        if not self.assumed:
            return None
        changes = dict(self.assumed)
        if fixed := {"power_levels", *_GRID_KEYS} & set(changes):
            raise ScenarioError(f"assumed: drop {min(fixed)}; power levels are the true game's.")
        try:
            return self.replace(**changes, assumed=None, power_levels=self.game.power_levels)
        except ScenarioError as error:
            raise ScenarioError(f"assumed: {error}") from None

    @property
    def believed(self) -> "Scenario":
        """The game that policies are designed for: this one, with `assumed` put in."""
        return self._belief or self

    def to_dict(self) -> dict[str, Any]:
        """A file's keys for this scenario. Functions and distribution objects stay as they are."""
        unused = {*_GRID_KEYS} if self.power_levels else set()
        if not self.margin:
            unused.add("margin")
        if self.payoff != "energy-efficiency":
            unused.add("circuit_power")
        if not isinstance(self.error_distribution, str):
            unused.add("error_variance")
        keys = {key: getattr(self, key) for key in Scenario.model_fields if key not in unused}
        keys["assumed"] = dict(self.assumed) if self.assumed else None
        return {key: _nest(value, list) for key, value in keys.items() if value is not None}

    def replace(self, **changes: Any) -> "Scenario":
        """A validated copy with some keys changed."""
        changes = normalise_keys(changes, Scenario.model_fields, Path())
        keys = self.to_dict()
        superseded: list[str] = []
        if changes.get("power_levels") is not None:
            superseded += _GRID_KEYS
        if changes.keys() & _GRID_KEYS:
            superseded.append("power_levels")
        if "payoff" in changes and changes["payoff"] != self.payoff:
            superseded.append("circuit_power")
        if not isinstance(changes.get("error_distribution", ""), str):
            superseded.append("error_variance")
        for key in PER_USER_DEFAULTS.keys() & keys.keys():
            if len(set(keys[key])) == 1:  # One number for all still fits when N changes.
                keys[key] = keys[key][0]
        return Scenario(**{key: keys[key] for key in keys if key not in superseded} | changes)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """As `replace`: pydantic's own copy would skip validation and keep the old game."""
        return self.replace(**(update or {}))

    def rayleigh(self, rng: np.random.Generator) -> "Scenario":
        """One Rayleigh draw of the gains and server gains, with this scenario's as the means.

        With explicit `power_levels`, a draw may leave a user no usable level: `ScenarioError`.
        """
        gains, server_gains = fade(self, rng, 1)
        return self.replace(gains=gains[..., 0], server_gains=server_gains[:, 0])


def _nest(value: Any, kind: type) -> Any:
    """Nested lists as nested tuples, or back."""
    if isinstance(value, dict):
        return {key: _nest(item, kind) for key, item in value.items()}
    return kind(_nest(item, kind) for item in value) if is_list(value) else value


def _refuse_idle_keys(keys: dict[str, Any]) -> None:
    """A key that would have no effect is a mistake that the user should hear of."""
    if keys.get("power_levels") is not None and (grid := keys.keys() & _GRID_KEYS):
        raise ScenarioError(f"{min(grid)} has no effect beside power_levels. Keep one of them.")
    if "circuit_power" in keys and plain_key(keys.get("payoff")) != "energy_efficiency":
        raise ScenarioError('circuit_power has no effect unless payoff = "energy-efficiency".')
    if "error_variance" in keys and hasattr(keys.get("error_distribution"), "mean"):
        raise ScenarioError(
            "error_variance scales a named error_distribution only. Give a name such as "
            "'laplace', or drop error_variance beside a distribution object."
        )


def _spread(keys: dict[str, Any]) -> dict[str, Any]:
    """Give every per-user key one entry a user."""
    gains = keys.get("gains")
    if not gains or not is_list(gains):
        raise ScenarioError(
            "gains is required: an N x N table such as [[1, 2], [2, 1]], or a file."
        )
    users = len(gains)
    for index, row in enumerate(gains):
        if not is_list(row) or len(row) != users:
            raise ScenarioError(
                f"gains must be square: it has {users} rows, so gains[{index}] must be a list of "
                f"{users} numbers, not {row!s:.60}."
            )
    _refuse_idle_keys(keys)
    for key, default in PER_USER_DEFAULTS.items():
        value = keys.get(key, default)
        keys[key] = value if is_list(value) else [value] * users
    levels = keys.get("power_levels")
    if is_list(levels) and not any(map(is_list, keys["power_levels"])):
        keys["power_levels"] = [levels] * users
    for key in LIST_KEYS:
        if is_list(keys.get(key)) and len(keys[key]) != users:
            raise ScenarioError(
                f"{key} has {len(keys[key])} entries, but gains describes {users} users. "
                "Give one entry a user."
            )
    keys["assumed"] = tuple(_nest(with_numbers(keys.get("assumed") or {}), tuple).items()) or None
    return keys
