"""Convert hyperparameters from files and the command line to their proper types.

Without this, Stable-Baselines3 would treat the string "no" as true, and reject 1e3 as a size.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field, TypeAdapter, ValidationError

from specshare_env import SpecShareError
from specshare_env._scenario.fields import is_list, read_word


class _Kind(NamedTuple):
    annotation: Any  # What pydantic checks a value against.
    wanted: str  # The same in words, for the error.


_COUNT = _Kind(Annotated[int, Field(ge=1)], "a whole number of at least 1")
_WHOLE = _Kind(Annotated[int, Field(ge=0)], "a whole number")
_INTEGER = _Kind(int, "a whole number")
_POSITIVE = _Kind(Annotated[float, Field(gt=0, allow_inf_nan=False)], "a number above 0")
_BOUND = _Kind(Annotated[float, Field(gt=0)], "a number above 0")
_NUMBER = _Kind(Annotated[float, Field(allow_inf_nan=False)], "a number")
_WEIGHT = _Kind(Annotated[float, Field(ge=0, allow_inf_nan=False)], "a number of at least 0")
_FRACTION = _Kind(Annotated[float, Field(ge=0, le=1)], "a number from 0 to 1")
_FLAG = _Kind(bool, "true or false")

_KINDS = {
    "n_steps": _COUNT,
    "batch_size": _COUNT,
    "n_epochs": _COUNT,
    "buffer_size": _COUNT,
    "target_update_interval": _COUNT,
    "train_freq": _COUNT,
    "stats_window_size": _COUNT,
    "lstm_hidden_size": _COUNT,
    "n_lstm_layers": _COUNT,
    "num_layers": _COUNT,
    "max_states": _COUNT,
    "restarts": _COUNT,
    "units": _COUNT,
    "learning_starts": _WHOLE,
    "verbose": _WHOLE,
    "replay": _WHOLE,
    "gradient_steps": _INTEGER,
    "sde_sample_freq": _INTEGER,
    "net_arch": _INTEGER,
    "pi": _INTEGER,
    "vf": _INTEGER,
    "qf": _INTEGER,
    "learning_rate": _POSITIVE,
    "clip_range": _BOUND,
    "clip_range_vf": _BOUND,
    "max_grad_norm": _BOUND,
    "target_kl": _BOUND,
    "ent_coef": _NUMBER,
    "vf_coef": _NUMBER,
    "weight_decay": _NUMBER,
    "eps": _NUMBER,
    "optimism": _WEIGHT,
    "caution": _WEIGHT,
    "look_ahead": _WEIGHT,
    "exploration_decay": _WEIGHT,
    "tolerance": _WEIGHT,
    "price": _WEIGHT,
    "memory_noise": _WEIGHT,
    "distress_cost": _WEIGHT,
    "gamma": _FRACTION,
    "gae_lambda": _FRACTION,
    "tau": _FRACTION,
    "trace_decay": _FRACTION,
    "max_violation_rate": _FRACTION,
    "exploration": _FRACTION,
    "exploration_fraction": _FRACTION,
    "exploration_initial_eps": _FRACTION,
    "exploration_final_eps": _FRACTION,
    "normalize_advantage": _FLAG,
    "use_sde": _FLAG,
    "optimize_memory_usage": _FLAG,
    "ortho_init": _FLAG,
    "amsgrad": _FLAG,
    "share_features_extractor": _FLAG,
    "shared_lstm": _FLAG,
    "enable_critic_lstm": _FLAG,
    "normalize_images": _FLAG,
    "handle_timeout_termination": _FLAG,
}
_MAY_BE_NONE = ("clip_range_vf", "target_kl", "net_arch")


def as_meant(name: str, value: Any) -> Any:
    """Convert a value to the type that its name requires. Functions and classes are unchanged."""
    kind = _KINDS.get(name)
    if isinstance(value, Mapping):
        return {key: as_meant(key, item) for key, item in value.items()}
    if name == "train_freq" and is_list(value) and len(value) == 2:
        count, unit = value
        return as_meant(name, count), unit
    if is_list(value) and (kind is None or kind is _INTEGER):  # Such as layers' sizes.
        return [as_meant(name, item) for item in value]

    if isinstance(value, str):
        try:
            value = read_word(value)
        except ValueError as error:
            raise SpecShareError(f"{name}: {error}.") from None

    if kind is None or callable(value):
        return value
    if value is None and name in _MAY_BE_NONE:
        return None
    return _validated(name, value, kind)


def _validated(name: str, value: Any, kind: _Kind) -> Any:
    takes_flag = kind is _FLAG or name == "verbose"
    try:
        if isinstance(value, bool) and not takes_flag:  # pydantic would take True as 1.
            raise TypeError
        plain = value.item() if hasattr(value, "item") else value  # From NumPy's types.
        return TypeAdapter(kind.annotation).validate_python(plain)
    except (TypeError, ValidationError):
        raise SpecShareError(f"{name} must be {kind.wanted}, not {value!r:.60}.") from None


def merged(defaults: Mapping[str, Any], chosen: Mapping[str, Any] | None) -> dict[str, Any]:
    """Apply the user's values to the defaults. A dict such as `policy_kwargs` is merged by key."""
    if not isinstance(chosen, Mapping | None):
        raise SpecShareError("hyperparameters must be a table, such as { ent_coef = 0.02 }.")
    result = dict(defaults)
    for name, value in as_meant("", chosen or {}).items():
        if isinstance(value, dict) and isinstance(result.get(name), dict):
            result[name] = result[name] | value
        else:
            result[name] = value
    return result
