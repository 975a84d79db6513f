"""Spectrum sharing among selfish secondary users: a repeated game with imperfect public monitoring.

Importing this package registers `SpecShare/Deviator-v0` and the ladder's ids with Gymnasium, and
`specshare/sharing-v0` with PettingZoo.
"""

import pettingzoo as _pettingzoo

from specshare_env import sharing_v0
from specshare_env._arguments.game import Game
from specshare_env._arguments.loading import load_scenario
from specshare_env._basics.errors import ScenarioError, SpecShareError, SpecShareWarning
from specshare_env._game.policy import PublicPolicy
from specshare_env._scenario.model import Scenario
from specshare_env._scenario.presets import PRESETS
from specshare_env._scenario.random_site import random_site
from specshare_env._tasks.ids import register_ids as _register_ids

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

if hasattr(_pettingzoo, "register"):  # PettingZoo has had a registry since 1.27.
    _pettingzoo.register(
        "parallel", "specshare/sharing-v0", "specshare_env.sharing_v0:parallel_env"
    )
    _pettingzoo.register("aec", "specshare/sharing-v0", "specshare_env.sharing_v0:env")
