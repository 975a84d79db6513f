"""`Scenario`: the immutable, validated description of one game.

The user's keys become a scenario in five steps:

1. `keys.py` normalises their names and units, and loads the tables.
2. `site.py` computes gains from positions.
3. `spreading.py` expands each per-user key to one entry per user.
4. The fields and validators below check each value, and check that the game can be played.
5. `plausibility.py` warns about values that are valid but probably unintended.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from specshare_env._basics.errors import ScenarioError, SpecShareWarning, check_choice
from specshare_env._basics.limits import MAX_LEVELS, MAX_SERVERS
from specshare_env._game.channel import draw_channel
from specshare_env._game.payoffs import PAYOFFS
from specshare_env._game.server import within
from specshare_env._game.stage import StageGame
from specshare_env._scenario.fields import (
    Fading,
    Limits,
    Magnitude,
    Number,
    Positive,
    Rows,
    Share,
    Whole,
    describe,
    is_list,
    plain_key,
)
from specshare_env._scenario.keys import PER_USER_DEFAULTS, normalise_keys
from specshare_env._scenario.plausibility import channel_warnings, site_warnings
from specshare_env._scenario.site import POSITION_KEYS, Propagation, with_gains
from specshare_env._scenario.spreading import GRID_KEYS, nest, spread, with_numbers

WELFARES = ("weighted-sum", "max-min", "proportional-fair")
_Points = tuple[tuple[float, ...], ...] | None
# A change of the first key takes the place of the others.
_SUPERSEDES = {
    "power_levels": GRID_KEYS,
    "num_levels": ("power_levels",),
    "max_power": ("power_levels",),
    "error_db": ("error_variance",),
    "error_variance": ("error_db",),
    "gains": ("receivers",),
    "receivers": ("gains",),
    "server_gains": ("servers",),
    "servers": ("server_gains",),
}


def _unused(keys: Mapping[str, Any]) -> set[str]:
    """Return the keys that have no effect, given the other keys."""
    unused: set[str] = set()
    if keys.get("power_levels"):
        unused.update(GRID_KEYS)
    if keys.get("receivers"):
        unused.add("gains")
    if keys.get("servers"):
        unused.add("server_gains")
    if plain_key(keys.get("payoff")) != "energy_efficiency":
        unused.add("circuit_power")
    if keys.get("error_db") is not None or _has_distribution_object(keys):
        unused.add("error_variance")
    return unused


def _has_distribution_object(keys: Mapping[str, Any]) -> bool:
    """Whether the error is given as an object, which has a scale of its own."""
    return not isinstance(keys.get("error_distribution", ""), str)


def _pop_derived(keys: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the keys that are computed from others, if `keys` is a `model_dump`."""
    is_dump = keys.keys() >= {"gains", *PER_USER_DEFAULTS}  # Only it gives them all.
    if not is_dump:
        return {}
    return {key: keys.pop(key) for key in _unused(keys) & keys.keys()}


def _check_derived(key: str, given: Any, derived: Any) -> None:
    same_shape = np.shape(given) == np.shape(derived)
    if not (same_shape and np.allclose(with_numbers(given), derived, atol=0)):
        raise ScenarioError(
            f"{key} has no effect, because it is computed from the other keys, and the value "
            "given differs from the computed one. Remove it, or use Scenario.replace() to change "
            "a scenario."
        )


class Scenario(BaseModel):
    """The parameters of a game: channel gains, power levels, interference limit and discount.

    The keyword arguments are the keys of a scenario file, which docs/scenarios.md lists. Only
    `gains` is required, or the positions of the radios instead. For a per-user or per-server key, a
    single number applies to all. Invalid input raises `ScenarioError`. Attributes hold linear
    values, which are in milliwatts if the powers were given in dBm.

    >>> Scenario(gains=[[1, 2], [2, 1]], noise_db=0).game.max_payoffs.round(4).tolist()
    [3.4053, 3.4053]
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    name: str = Field("custom", description="A label for reports")
    gains: tuple[tuple[Magnitude, ...], ...] = Field(
        description="Channel power gains (row = transmitter, column = receiver), or a file path"
    )
    server_gains: Rows = Field(
        description="Power gain from each transmitter to the server; one row per server"
    )
    transmitters: _Points = Field(
        None, description="Transmitter positions in metres, instead of gains"
    )
    receivers: _Points = Field(None, description="Receiver positions, in the same order")
    servers: _Points = Field(None, description="Server positions, one per primary user")
    propagation: Propagation | None = Field(
        None, description="Path loss at 1 km, extra loss per decade of distance, and shadowing"
    )
    fading: Fading = Field(
        None, description='New gains in every time slot: "rayleigh", or a Nakagami shape >= 0.5'
    )
    noise: tuple[Positive, ...] = Field(description="Noise power at each receiver")
    power_levels: tuple[tuple[Magnitude, ...], ...] | None = Field(
        None, description="Transmit powers (the actions): one list for all users, or one per user"
    )
    num_levels: Annotated[Whole, Field(ge=2, le=MAX_LEVELS)] = Field(
        5, description="Without power_levels: the number of evenly spaced levels, including 0"
    )
    max_power: tuple[Positive, ...] = Field(
        description="Without power_levels: the highest level, capped by the intermediate limit"
    )
    power_unit: Literal["dBm", "dB"] | None = Field(
        None, description="The unit of powers in reports. It does not change any value"
    )
    it_limit: Limits = Field(
        10.0,
        description="The interference temperature limit: the most that a primary user tolerates",
    )
    alarm_level: Limits | None = Field(
        None, description="The measured interference that triggers distress; it_limit by default"
    )
    error_db: Annotated[Number, Field(ge=0, le=100)] | None = Field(
        None, description="Standard deviation of the server's measurement error, in dB"
    )
    error_variance: Magnitude = Field(
        0.1, description="Variance of the server's measurement error, in it_limit's unit squared"
    )
    error_distribution: Any = Field(
        "normal",
        description='The error\'s distribution: a SciPy family such as "laplace" or "t(5)"',
    )
    max_false_alarm: Annotated[Number, Field(gt=0, lt=1)] = Field(
        0.1, description="The highest false-alarm probability; it sets the intermediate limit"
    )
    discount: Annotated[Number, Field(ge=0, lt=1)] = Field(
        0.9, description="The discount factor per time slot"
    )
    margin: Annotated[Number, Field(ge=0, le=1e6)] = Field(
        0.0,
        description="Penalties are (1 + margin) times the smallest that deter a deviation",
    )
    payoff: str | Callable[..., Any] = Field("throughput", description=", ".join(PAYOFFS))
    circuit_power: tuple[Magnitude, ...] = Field(
        description="For energy-efficiency: the power consumed in addition to transmit power"
    )
    welfare: str | Callable[..., Any] = Field("weighted-sum", description=", ".join(WELFARES))
    weights: tuple[Magnitude, ...] = Field(description="Each user's weight in the welfare")
    min_share: tuple[Share, ...] = Field(
        description="The minimum share (normalised payoff) that each user must receive"
    )
    target: tuple[Share, ...] | None = Field(
        None,
        description="Target shares, which sum to 1; by default those that maximise the welfare",
    )
    assumed: tuple[tuple[str, Any], ...] | None = Field(
        None, description="Values that the policy's designer assumes instead of the true ones"
    )

    def __init__(self, /, **keys: Any) -> None:
        keys = normalise_keys(keys, Scenario.model_fields, Path())
        derived = _pop_derived(keys)
        keys = with_gains(keys)
        try:
            super().__init__(**spread(dict(keys)))
        except ValidationError as error:
            raise ScenarioError(describe(error)) from None

        for key, value in derived.items():
            _check_derived(key, value, getattr(self, key))
        for warning in (*site_warnings(keys), *channel_warnings(self, bool(self.transmitters))):
            warnings.warn(warning, SpecShareWarning, stacklevel=2)

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.isprintable() or not 0 < len(name) <= 200:
            raise ValueError("must be one line of 1 to 200 printable characters")
        return name

    @field_validator("payoff", "welfare", mode="before")
    @classmethod
    def _known(cls, value: Any, info: ValidationInfo) -> Any:
        if callable(value):
            return value
        name = plain_key(value).replace("_", "-")
        check_choice("name", name, PAYOFFS if info.field_name == "payoff" else WELFARES)
        return name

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
        if target is None:
            return None
        total = math.fsum(target)
        if abs(total - 1) <= 1e-14:  # Already normalised: a copy must keep every digit.
            return target
        if abs(total - 1) > 1e-5:
            raise ValueError(f"the shares sum to {total:g}. Make them sum to 1, to five decimals")
        return tuple(share / total for share in target)

    @model_validator(mode="after")
    def _playable(self) -> Self:
        self._check_servers()
        self._check_weights()
        if self.fading and callable(self.payoff):
            raise ValueError(
                "fading needs a named payoff, because the expected value of a custom function "
                "cannot be computed to a guaranteed accuracy. Remove fading, or choose a payoff "
                f"from: {', '.join(PAYOFFS)}"
            )
        _ = self.game, self._belief  # Building them refuses a game that cannot be played.
        return self

    def _check_servers(self) -> None:
        servers = len(np.atleast_2d(self.server_gains))
        if servers > MAX_SERVERS:
            raise ValueError(f"server_gains: {servers} servers are over the limit of {MAX_SERVERS}")
        for key in ("it_limit", "alarm_level"):
            limits = getattr(self, key)
            if isinstance(limits, tuple) and len(limits) != servers:
                noun = "servers" if servers > 1 else "server"
                raise ValueError(
                    f"{key} has {len(limits)} entries for {servers} {noun}. "
                    "Give one for all, or one for each row of server_gains"
                )

        alarms = np.array(self.alarm_level or self.it_limit)
        if not np.all(within(alarms, np.array(self.it_limit))):
            raise ValueError("alarm_level must be at most it_limit. Lower it, or leave it out")
        if self.error_db and self.error_db < 1e-8:
            raise ValueError("error_db is so small that it is lost in rounding. Use 0 for no error")

    def _check_weights(self) -> None:
        if not any(self.weights):
            raise ValueError("weights: at least one must be above 0")
        uses_weights = self.welfare in ("weighted-sum", "proportional-fair")
        if not uses_weights and len(set(self.weights)) > 1:
            raise ValueError(
                "weights: only weighted-sum and proportional-fair use weights. Remove the key"
            )

    @property
    def num_users(self) -> int:
        return len(self.gains)

    @cached_property
    def game(self) -> StageGame:
        """The stage game, which gives the payoffs and the distress probability of one time slot."""
        return StageGame(self)

    @cached_property
    def _belief(self) -> "Scenario | None":
        if not self.assumed:
            return None
        changes = dict(self.assumed)
        if fixed := {"power_levels", *GRID_KEYS} & set(changes):
            raise ScenarioError(
                f"assumed: remove {min(fixed)}. The power levels are always those of the true game."
            )
        try:
            return self.replace(**changes, assumed=None, power_levels=self.game.power_levels)
        except ScenarioError as error:
            raise ScenarioError(f"assumed: {error}") from None

    @property
    def believed(self) -> "Scenario":
        """The scenario that policies are designed for: this one, with `assumed` applied."""
        return self._belief or self

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of a scenario file. Functions and distribution objects are unchanged."""
        unused = _unused(vars(self))
        if not self.margin:
            unused.add("margin")
        keys = {key: getattr(self, key) for key in Scenario.model_fields if key not in unused}
        keys["assumed"] = dict(self.assumed) if self.assumed else None
        return {key: nest(value, list) for key, value in keys.items() if value is not None}

    def replace(self, **changes: Any) -> "Scenario":
        """Return a validated copy with some keys changed, as in `replace(discount=0.8)`."""
        keys = self.to_dict()
        around = {"power_unit": self.power_unit, "propagation": self.propagation}
        changes = normalise_keys(changes, Scenario.model_fields, Path(), around)

        given = [key for key, value in changes.items() if value is not None]
        superseded = [other for key in given for other in _SUPERSEDES.get(key, ())]
        if "payoff" in changes and changes["payoff"] != self.payoff:
            superseded.append("circuit_power")
        if _has_distribution_object(changes):
            superseded += ["error_variance", "error_db"]
        if "gains" in given and self.receivers:  # The site is then no longer one of positions.
            superseded += [*POSITION_KEYS, "propagation"]
            keys["server_gains"] = nest(self.server_gains, list)

        for key in PER_USER_DEFAULTS.keys() & keys.keys():
            first = keys[key][0]
            if not is_list(first) and len(set(keys[key])) == 1:
                keys[key] = first  # One number for all still fits when N changes.

        kept = {key: value for key, value in keys.items() if key not in superseded}
        return Scenario(**(kept | changes))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """Call `replace`. Pydantic's own method would skip validation and keep the old game."""
        return self.replace(**(update or {}))

    def rayleigh(self, rng: np.random.Generator) -> "Scenario":
        """Return a copy with random gains, drawn under Rayleigh fading with the same means.

        Both `gains` and `server_gains` are drawn once. They then stay fixed, and all users know
        them. To draw new gains in every time slot instead, use the key `fading`.

        With explicit `power_levels`, a draw may leave a user with no usable power level, which
        raises `ScenarioError`.
        """
        gains, server_gains = draw_channel(self, rng, 1)
        return self.replace(gains=gains[..., 0], server_gains=server_gains[..., 0])
