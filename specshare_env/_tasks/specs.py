"""Immutable records of a call's resolved arguments: the game, players and observations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np

from specshare_env._basics.errors import SpecShareError, check_choice, check_whole
from specshare_env._game.regret import GroundTruth
from specshare_env._scenario.model import Scenario

DEFAULT_WINDOW = 16
DEFAULT_MAX_CYCLES = 200
OBSERVATIONS = ("signal", "history", "schedule")

_LONGEST = 4096  # Of a window, and of a clock's period.


@dataclass(frozen=True, kw_only=True)
class ObservationSpec:
    """What a user observes. Each field is a keyword argument of every environment.

    Attributes:
        observation: "signal" is the last distress signal, and 0 after a reset. "history" is the
            last `window` signals, newest first: +1 for distress, -1 for no distress, and 0 before
            the episode's start. "schedule" is the last signal followed by the features of the
            opponents' state, which is privileged information.
        clock: a period P. The index of the next time slot modulo P is appended, one-hot encoded.
        last_action: append the user's previous action, one-hot encoded (all zeros after a reset).
    """

    observation: str = "signal"
    window: int = DEFAULT_WINDOW
    clock: int | None = None
    last_action: bool = False

    def __post_init__(self) -> None:
        check_choice("observation", self.observation, OBSERVATIONS)
        if not isinstance(self.last_action, bool | np.bool_):
            raise SpecShareError(
                f"last_action must be True or False, not {self.last_action!r:.60}."
            )

        # As builtin values, which can be stored.
        checked = vars(self)
        checked["window"] = check_whole("window", self.window, 1, _LONGEST)
        checked["last_action"] = bool(self.last_action)
        if self.clock is not None:
            checked["clock"] = check_whole("clock (its period in slots)", self.clock, 1, _LONGEST)

    @property
    def bits(self) -> int:
        """How many distress bits an observation holds."""
        return self.window if self.observation == "history" else 1

    def in_words(self) -> str:
        """The value that results store as `saw`. Reports pass it through `plain_words`."""
        extras = []
        if self.clock:
            extras.append(f"a clock of period {self.clock}")
        if self.last_action:
            extras.append("its own last level")

        if self.observation == "schedule":
            return " and ".join(["the opponents' schedule, besides the last bit", *extras])
        seen = f"the last {self.bits} bits" if self.observation == "history" else "one bit a slot"
        return " and ".join([seen, *extras]) if extras else f"{seen} alone"


# Stored results describe observations in the words of the first release.
_PLAIN_WORDS = {
    "one bit a slot": "the last distress signal",
    ", besides the last bit": " and the last distress signal",
    " bits": " distress signals",
    "its own last level": "the previous action",
    " alone": "",
}


def plain_words(saw: str) -> str:
    for stored, plain in _PLAIN_WORDS.items():
        saw = saw.replace(stored, plain)
    return saw


VIEW_KEYS = tuple(field.name for field in fields(ObservationSpec))


def view_keywords(source: Any) -> dict[str, Any]:
    """The fields of an `ObservationSpec`, from anything that has them as attributes."""
    return {key: getattr(source, key) for key in VIEW_KEYS}


def check_max_cycles(max_cycles: int | None) -> int | None:
    return None if max_cycles is None else check_whole("max_cycles", max_cycles)


def is_model(agent: Any) -> bool:
    """Whether the agent has the interface of a Stable-Baselines3 model."""
    return hasattr(agent, "predict") and hasattr(agent, "observation_space")


class StepHook(Protocol):
    """A callback that counts the steps of an environment."""

    def stepped(self, slot: int, copies: int, share: float) -> None:
        """Record one step of all `copies`, in which the agents earned `share`."""

    def compiled(self) -> None:
        """Record that a JAX environment was built. Its compiled steps do not call the hook."""


@dataclass(frozen=True, kw_only=True)
class GameSpec:
    """The settings of a multi-agent environment. Most fields are its keyword arguments.

    Attributes:
        is_built: whether the settings come from an existing environment, not from a name or a task.
    """

    scenario: Scenario
    view: ObservationSpec = ObservationSpec()
    max_cycles: int | None = DEFAULT_MAX_CYCLES
    equal_spaces: bool = False
    rayleigh: bool = False
    mishear: float = 0.0
    hook: StepHook | None = None
    is_built: bool = False

    def __post_init__(self) -> None:
        mishear = self.mishear
        if isinstance(mishear, bool) or not isinstance(mishear, Real) or not 0 <= mishear <= 0.5:
            raise SpecShareError(
                "mishear is the probability that a user hears a bit wrongly, so it must be a "
                f"number from 0 to 0.5, not {mishear!r:.60}."
            )
        vars(self).update(mishear=float(mishear), max_cycles=check_max_cycles(self.max_cycles))

    def for_all_users(self) -> "GameSpec":
        """The same game without a deviator, and so without the opponents' schedule."""
        settings = {field.name: getattr(self, field.name) for field in fields(GameSpec)}
        if self.view.observation == "schedule":
            settings["view"] = replace(self.view, observation="signal")
        return GameSpec(**settings)


@dataclass(frozen=True, kw_only=True)
class Matchup(GameSpec):
    """The settings of a single-agent environment: one user acts, and the others follow a policy.

    Attributes:
        opponents: the other users' policy, or its name, which the baselines package resolves.
        opponents_view: what the opponents observe if they are a team. `view` is the deviator's.
        is_task: whether these settings come from the id of a single-agent task.
        truth: the values that score an episode, if this is one of the single-agent tasks.
    """

    user: int
    opponents: Any
    opponents_view: ObservationSpec = ObservationSpec()
    is_task: bool = False
    truth: GroundTruth | None = None

    def as_opponents_see_it(self) -> GameSpec:
        return replace(self, view=self.opponents_view)

    @property
    def num_levels(self) -> int:
        """How many power levels the user has."""
        return self.scenario.game.num_levels[self.user]

    @property
    def bare(self) -> "Matchup":
        """A copy with only the settings that an audit depends on."""
        return Matchup(
            scenario=self.scenario, mishear=self.mishear, user=self.user, opponents=self.opponents
        )


@dataclass(frozen=True)
class TeamSpec:
    """Users' own agents, one for each user, and the environment that they were trained in."""

    agents: tuple[Any, ...]
    view: ObservationSpec
    equal_spaces: bool


class HasSpec(ABC):
    """An environment, task or run that can be passed wherever a scenario is expected."""

    @abstractmethod
    def __game_spec__(self) -> GameSpec: ...
