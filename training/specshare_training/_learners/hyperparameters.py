"""Hyperparameters as the user meant them, however a file or a command line spelled them.

Left alone, stable-baselines3 would take the word "no" as true and 1e3 as no size at all.
"""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from specshare_env import SpecShareError
from specshare_env.internal import is_list, read_word

_COUNT = Annotated[int, Field(ge=1)], "a whole number of at least 1"
_WHOLE = Annotated[int, Field(ge=0)], "a whole number"
_POSITIVE = Annotated[float, Field(gt=0, allow_inf_nan=False)], "a number above 0"
_BOUND = Annotated[float, Field(gt=0)], "a number above 0"
_NUMBER = Annotated[float, Field(allow_inf_nan=False)], "a number"
_WEIGHT = Annotated[float, Field(ge=0, allow_inf_nan=False)], "a number of at least 0"
_FRACTION = Annotated[float, Field(ge=0, le=1)], "a number from 0 to 1"
_FLAG = bool, "true or false"
_KINDS: dict[str, tuple[Any, str]] = {
    name: kind
    for kind, names in (
        (_COUNT, "n_steps batch_size n_epochs buffer_size target_update_interval train_freq"),
        (_COUNT, "stats_window_size lstm_hidden_size n_lstm_layers num_layers"),
        (_WHOLE, "learning_starts verbose replay"),
        (_COUNT, "max_states restarts units"),
        (_WEIGHT, "optimism caution look_ahead exploration_decay tolerance"),
        (_FRACTION, "exploration max_violation_rate"),
        ((int, "a whole number"), "gradient_steps sde_sample_freq net_arch pi vf qf"),
        (_POSITIVE, "learning_rate"),
        (_BOUND, "clip_range clip_range_vf max_grad_norm target_kl"),
        (_NUMBER, "ent_coef vf_coef weight_decay eps"),
        (_FRACTION, "gamma gae_lambda tau trace_decay"),
        (_FRACTION, "exploration_fraction exploration_initial_eps exploration_final_eps"),
        (_FLAG, "normalize_advantage use_sde optimize_memory_usage ortho_init amsgrad"),
        (_FLAG, "share_features_extractor shared_lstm enable_critic_lstm normalize_images"),
        (_FLAG, "handle_timeout_termination"),
    )
    for name in names.split()
}
_MAY_BE_NONE = ("clip_range_vf", "target_kl", "net_arch")


def as_meant(name: str, value: Any) -> Any:
    """The value in the type that its name calls for. Python functions and classes pass as given."""
    if isinstance(value, Mapping):
        return {key: as_meant(key, item) for key, item in value.items()}
    if name == "train_freq" and is_list(value) and len(value) == 2:
        return as_meant(name, value[0]), value[1]
    if is_list(value) and (name not in _KINDS or _KINDS[name][0] is int):
        return [as_meant(name, item) for item in value]
    if isinstance(value, str):
        try:
            value = read_word(value)
        except ValueError as error:
            raise SpecShareError(f"{name}: {error}.") from None
    if name not in _KINDS or callable(value) or (value is None and name in _MAY_BE_NONE):
        return value
    kind, wanted = _KINDS[name]
    try:
        if isinstance(value, bool) and kind is not bool and name != "verbose":
            raise TypeError
        return TypeAdapter(kind).validate_python(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValidationError):
        raise SpecShareError(f"{name} must be {wanted}, not {value!r:.60}.") from None


def merged(defaults: Mapping[str, Any], chosen: Mapping[str, Any] | None) -> dict[str, Any]:
    """The user's values over the defaults. A table such as `policy_kwargs` merges key by key."""
    if not isinstance(chosen, Mapping | None):
        raise SpecShareError("hyperparameters must be a table, such as { ent_coef = 0.02 }.")
    result = dict(defaults)
    for name, value in as_meant("", chosen or {}).items():
        nested = isinstance(value, dict) and isinstance(result.get(name), dict)
        result[name] = result[name] | value if nested else value
    return result
