"""`history-tree`: its defaults, its limits and its file. The method is in `training.py`."""

from pathlib import Path
from typing import Any, ClassVar

from specshare_env import Scenario, SpecShareError
from specshare_env._basics.memory import check_memory
from specshare_training._basics.arrays import read_model
from specshare_training._basics.config import Learned, Settings, TrainingConfig
from specshare_training._learners.base import Learner
from specshare_training._learners.curve import follow
from specshare_training._learners.tree.player import BitPlayer
from specshare_training._learners.tree.training import DEFAULT_SLOTS, TreeTraining

_BYTES_PER_SLOT = 100.0
_TYPICAL_ROUND = 20  # The slots that a copy plays before its round is cut, roughly.
_CURVE_EPISODES = 512  # For each point of the learning curve.


class HistoryTree(Learner):
    about = "tabular model-based RL on the full history of distress signals"
    suffix = ".npz"
    observations = ("signal",)
    steps = DEFAULT_SLOTS
    num_envs = 512
    hyperparameters: ClassVar[dict[str, Any]] = {
        "optimism": 0.3,
        "caution": 4.0,
        "exploration": 0.005,
        "max_states": 64,
    }

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if settings.clock:
            raise SpecShareError(
                "history-tree does not need a clock, since the history already gives the time. "
                "Drop the clock."
            )
        self.check_steps(settings, 2 * settings.num_envs)
        size = _BYTES_PER_SLOT * settings.steps
        check_memory(size, "The tree of histories", "Lower steps.")

    def updates(self, settings: Settings) -> int:
        round_slots = settings.num_envs * min(settings.episode_slots, _TYPICAL_ROUND)
        return max(settings.steps // round_slots, 1)

    def learn(self, config: TrainingConfig) -> Learned:
        return follow(config, TreeTraining, config.settings.num_envs, _CURVE_EPISODES)

    def load(self, path: Path) -> Any:
        return read_model(path, BitPlayer.checked, "levels", "successors", "num_levels")
