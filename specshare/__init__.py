"""SpecShare: a multi-agent spectrum-sharing environment with certified best responses.

This module offers every public name of `specshare_env`, `specshare_baselines` and
`specshare_training`. Importing it registers the environment ids, and does not load torch, JAX or
Matplotlib.
"""

import importlib as _importlib
import typing as _typing

import specshare_baselines as _baselines
import specshare_env as _env
import specshare_training as _training
from specshare_baselines import *  # noqa: F403
from specshare_env import *  # noqa: F403
from specshare_training import *  # noqa: F403

if not _typing.TYPE_CHECKING:  # Type checkers follow the star imports instead.
    __all__ = sorted({*_env.__all__, *_baselines.__all__, *_training.__all__})

    def __getattr__(name: str) -> object:
        if name != "sb3":
            raise AttributeError(f"module 'specshare' has no attribute {name!r}")
        return _importlib.import_module("specshare.sb3")  # Only on use, because it loads torch.
