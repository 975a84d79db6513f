"""The paths that private modules had in earlier releases.

Stored environment specs name their entry points by these paths. Pickles name their classes by them
too, for example in a stable-baselines3 model whose learning-rate schedule refers to a `Task`.
"""

import sys
from importlib import import_module
from types import ModuleType


def keep_old_paths(package: str, moved: dict[str, str]) -> None:
    """`moved` maps each old path in the package to the module that has its contents now."""
    for old, new in moved.items():
        folder = f"{package}.{old.rpartition('.')[0]}"
        sys.modules.setdefault(folder, ModuleType(folder))
        sys.modules[f"{package}.{old}"] = import_module(f"{package}.{new}")
