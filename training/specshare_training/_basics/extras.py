"""Check that optional dependencies are installed."""

from importlib.util import find_spec

from specshare_env import SpecShareError

_MODULES = {
    "train": ("torch", "stable_baselines3", "sb3_contrib"),
    "jax": ("jax", "optax"),
    "tensorboard": ("tensorboard",),
    "dask": ("distributed",),
}


def require(extra: str, instead: str = "") -> None:
    for module in _MODULES[extra]:
        if find_spec(module) is None:
            raise SpecShareError(
                f"This needs the `{extra}` extra of specshare-env ({module} is not installed). "
                f'In the checkout, run: pip install ".[{extra}]"' + instead
            )
