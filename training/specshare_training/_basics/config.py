"""Everything that decides one training, in one value that passes through every layer."""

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
    """What a training gives.

    Attributes:
        models: one, or one for each user.
        curve: (steps, mean discounted share in training).
        path: in self-play, (steps, efficiency, NashConv) along the training.
        slots: how many were played in training.
    """

    models: list[Any]
    curve: Curve
    path: Sequence[Point] = ()
    slots: int | None = None

    @classmethod
    def along(cls, models: list[Any], path: list[Point], slots: int | None = None) -> "Learned":
        """With the exact efficiencies as the curve."""
        curve = [(steps, efficiency) for steps, efficiency, _ in path]
        return cls(models, curve, path, slots)
