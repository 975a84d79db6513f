"""`specshare.sb3` is another name for the module `specshare_training.sb3`."""

import sys

import specshare_training.sb3
from specshare_training.sb3 import *  # noqa: F403

sys.modules[__name__] = specshare_training.sb3
