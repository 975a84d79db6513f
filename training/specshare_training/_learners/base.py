"""The base class of the built-in learners."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from specshare_baselines._agents.teams.players import PolicyOrTeam
from specshare_baselines._basics.estimates import horizon
from specshare_env import Scenario, SpecShareError
from specshare_env._tasks.specs import DEFAULT_WINDOW
from specshare_training._basics.config import Learned, Settings, TrainingConfig

# What a learner may be given.
SAMPLES = "samples"
MODEL = "the model"

_EPISODE_TAIL = 1.2e-3  # The part of the discounted weight that an episode may leave out.
_SHORTEST_EPISODE = 8


class Learner(ABC):
    """A training algorithm. The class attributes are its defaults.

    The first entry of `observations` is the default observation. A single-agent learner produces
    one model, which `evaluate` accepts. A self-play learner also implements `policy`.
    """

    about: ClassVar[str]  # A few words for --help.
    self_play: ClassVar[bool] = False
    given: ClassVar[str] = SAMPLES  # What it learns from, for the output and the tables.
    plays: ClassVar[bool] = True  # False if it works on the model alone.
    rounds_up: ClassVar[bool] = False  # Whether it plays past `steps` to end its last round.
    extra: ClassVar[str | None] = None  # The optional dependencies that it needs.
    lists_hyperparameters: ClassVar[bool] = True  # Whether its defaults name all that it takes.
    suffix: ClassVar[str]  # Of its model files.
    observations: ClassVar[tuple[str, ...]]
    takes_last_action: ClassVar[bool] = False  # Whether it can be shown its own last level.
    window: ClassVar[int] = DEFAULT_WINDOW
    steps: ClassVar[int]
    most_slots: ClassVar[int] = 1_000_000  # What it plays of a benchmark's budget, at most.
    num_envs: ClassVar[int] = 128
    hyperparameters: ClassVar[dict[str, Any]]

    def episode_slots(self, scenario: Scenario) -> int:
        """The default length of a training episode."""
        return max(_SHORTEST_EPISODE, horizon(scenario.discount, tail=_EPISODE_TAIL))

    def clock(self, scenario: Scenario) -> int | None:
        """The default period of the clock that it sees, if it needs one."""
        return None

    def defaults(self, scenario: Scenario) -> dict[str, Any]:
        """The default hyperparameters, with those that depend on the scenario."""
        return self.hyperparameters

    def round_slots(self, settings: Settings) -> int:
        """Return the length of a training round. Training always plays whole rounds."""
        return settings.num_envs

    def check_steps(self, settings: Settings, least: int) -> None:
        if settings.steps < least:
            raise SpecShareError(
                f"{settings.learner} would make no update in {settings.steps:,} steps, and so "
                f"learn nothing. Raise steps to at least {least:,}."
            )

    @abstractmethod
    def check(self, settings: Settings, scenario: Scenario) -> None:
        """Raise an error, before training, if the settings cannot learn or fit in memory."""

    @abstractmethod
    def updates(self, settings: Settings) -> int:
        """Return the number of model updates that training will make."""

    @abstractmethod
    def learn(self, config: TrainingConfig) -> Learned: ...

    def unmet(self, scenario: Scenario, shares: Sequence[float]) -> list[str]:
        """Return a warning for each requirement of the scenario that the final `shares` miss."""
        return []

    def save(self, model: Any, path: Path) -> None:
        model.save(path)

    @abstractmethod
    def load(self, path: Path) -> Any: ...

    def policy(self, scenario: Scenario, models: list[Any], settings: Settings) -> PolicyOrTeam:
        """Combine the models from self-play into a public policy or a team."""
        raise NotImplementedError
