"""The settings and the result of one training run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

from specshare_env import Scenario
from specshare_env._tasks.specs import GameSpec, Matchup, ObservationSpec, view_keywords
from specshare_training._basics.storage import PathLike

Curve: TypeAlias = list[tuple[int, float]]  # (steps, mean discounted share)
Point: TypeAlias = tuple[int, float, float]  # (steps, efficiency, NashConv)
PATH_POINTS = 16


@dataclass(frozen=True, kw_only=True)
class Settings(ObservationSpec):
    """A learner and what it sees, with every default filled in.

    Attributes:
        steps: slots over all copies of the game, or gradient steps for a learner that
            plays none.
    """

    learner: str
    steps: int
    num_envs: int
    episode_slots: int
    hyperparameters: dict[str, Any]

    @property
    def view(self) -> ObservationSpec:
        return ObservationSpec(**view_keywords(self))


@dataclass(frozen=True)
class TrainingConfig:
    """`spec` is a `Matchup` where one user deviates. Only `settings` say what a learner sees."""

    spec: GameSpec
    settings: Settings
    seed: int
    tensorboard: PathLike | None = None
    progress: Callable[[int], None] | None = None

    @property
    def scenario(self) -> Scenario:
        return self.spec.scenario

    @property
    def user(self) -> int | None:
        """None where all users learn."""
        return self.spec.user if isinstance(self.spec, Matchup) else None

    @property
    def matchup(self) -> Matchup:
        """What a deviator trains on and sees. It has no hook: a run is charged as a whole."""
        assert isinstance(self.spec, Matchup)
        return replace(self.spec.bare, view=self.settings.view)


class Learned(NamedTuple):
    """The result of training.

    Attributes:
        models: one model, or one per user.
        curve: the learning curve, as (steps, mean discounted share).
        path: for self-play, (steps, efficiency, NashConv) during training.
        slots: the number of time slots played in training.
    """

    models: list[Any]
    curve: Curve
    path: Sequence[Point] = ()
    slots: int | None = None

    @classmethod
    def along(cls, models: list[Any], path: list[Point], slots: int | None = None) -> "Learned":
        """Build a result whose learning curve is the exact efficiency along `path`."""
        curve = [(steps, efficiency) for steps, efficiency, _ in path]
        return cls(models, curve, path, slots)
