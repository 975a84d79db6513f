"""Spectrum sharing among selfish secondary users: a repeated game with imperfect public monitoring.

Importing this package registers `SpecShare/Deviator-v0` and the ladder's ids with Gymnasium, and
`specshare/sharing-v0` with PettingZoo.
"""

from specshare_env import sharing_v0
from specshare_env._basics.errors import ScenarioError, SpecShareError, SpecShareWarning
from specshare_env._basics.moved import keep_old_paths as _keep_old_paths
from specshare_env._game.policy import PublicPolicy
from specshare_env._loading.game import Game
from specshare_env._loading.sources import load_scenario
from specshare_env._scenario.model import Scenario
from specshare_env._scenario.presets import PRESETS
from specshare_env._scenario.random_site import random_site
from specshare_env._tasks.ids import register_ids as _register_ids
from specshare_env.sharing_v0 import _register as _register_with_pettingzoo

__all__ = [
    "PRESETS",
    "Game",
    "PublicPolicy",
    "Scenario",
    "ScenarioError",
    "SpecShareError",
    "SpecShareWarning",
    "load_scenario",
    "random_site",
    "sharing_v0",
]

_register_ids()
_register_with_pettingzoo()

_keep_old_paths(__name__, {"_arguments.specs": "_tasks.specs", "_arguments.game": "_loading.game"})
