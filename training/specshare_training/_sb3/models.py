"""Trained stable-baselines3 models: loading them, and finding their VecNormalize."""

import copy
import json
import pickle
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from specshare_baselines._agents.models import (
    STATISTICS_ADVICE,
    is_off_policy,
    is_plainly_raw,
    is_whole,
)
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array
from specshare_training._sb3.training import isolated

# isort: split
import sb3_contrib
import stable_baselines3
from stable_baselines3.common.vec_env import VecNormalize

# A word in the policy's module, or a saved attribute, that tells each algorithm.
_MARKS = {
    "RecurrentPPO": "recurrent",
    "MaskablePPO": "maskable",
    "QRDQN": "qrdqn",
    "ARS": "n_delta",
    "TRPO": "cg_max_steps",
    "DQN": "exploration_fraction",
}
_CHECKPOINT = re.compile(r"(.*)_(\d+_steps)")  # As CheckpointCallback names a zip.
_TOLERANCE = 1e-6  # A few roundings of a float32.


def _algorithm_name(policy_module: str, saved: dict[str, Any]) -> str:
    for name, mark in _MARKS.items():
        if mark in policy_module or mark in saved:
            return name
    return "PPO"  # A2C's zips load as PPO's.


def load_model(path: Path) -> Any:
    """Load a zip of any algorithm for discrete actions. This runs the pickled code in it."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"]
    except (OSError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise SpecShareError(
            f"{path} is no stable-baselines3 model ({error}). Pass a zip from model.save()."
        ) from None
    name = _algorithm_name(module, data)
    algorithm = getattr(sb3_contrib, name, None) or getattr(stable_baselines3, name)
    with isolated():
        try:
            return algorithm.load(path, device="cpu")
        except Exception as error:  # Unpickling can fail in any way at all.
            raise SpecShareError(
                f"{path} does not load as {algorithm.__name__} ({error}). For an algorithm from "
                "outside stable-baselines3 and sb3-contrib, use module:factory."
            ) from error


def count_gradient_steps(model: Any) -> int | None:
    """The steps of its optimiser, if that counts them."""
    optimiser = getattr(model.policy, "optimizer", None)
    if optimiser is None:
        return None
    counts = [int(state["step"]) for state in optimiser.state.values() if "step" in state]
    return max(counts, default=None)


def attach_statistics(model: Any, content: bytes) -> None:
    """Give a loaded model a saved VecNormalize."""
    model._vec_normalize_env = pickle.loads(content)


def _is_close(ours: Array, theirs: Array) -> Array:
    return np.isclose(ours, theirs, rtol=_TOLERANCE, atol=_TOLERANCE)


def _checkpoint_statistics(path: Path) -> Path | None:
    """The file that CheckpointCallback wrote with this zip, if there is one."""
    match = _CHECKPOINT.fullmatch(path.stem)
    if match is None:
        return None
    file = path.with_name(f"{match[1]}_vecnormalize_{match[2]}.pkl")
    return file if file.is_file() else None


def _files_near(path: Path) -> list[Path]:
    """The pickles beside a zip, and those where RL Zoo keeps its statistics."""
    folder = path.parent
    return sorted([*folder.glob("*.pkl"), *folder.glob("*/vecnormalize.pkl")])


def _read_normalisers(files: list[Path], model: Any) -> dict[Path, Any]:
    """The VecNormalizes for observations of the model's shape."""
    scalers = {}
    for file in files:
        with suppress(Exception), file.open("rb") as stream:  # Unpickling can fail in any way.
            # A pickle names its class first, so a replay buffer need not be loaded.
            opening = stream.read(256)
            if b"norm" not in opening.lower():
                continue
            scaler = pickle.loads(opening + stream.read())
            has_its_shape = scaler.observation_space.shape == model.observation_space.shape
            if isinstance(scaler, VecNormalize) and has_its_shape:
                scalers[file] = scaler
    return scalers


def _a_step_earlier(scaler: Any) -> Any:
    """The statistics without the last observations that they took in."""
    if not scaler.training:
        return scaler
    earlier = object.__new__(type(scaler))  # `copy` would need the environment that it wrapped.
    vars(earlier).update(vars(scaler))
    earlier.obs_rms = copy.copy(scaler.obs_rms)
    rows = scaler.old_obs
    earlier.obs_rms.update_from_moments(rows.mean(axis=0), rows.var(axis=0), -len(rows))
    return earlier


def _whole_columns(scaler: Any, bits: int) -> Array:
    """Which inputs are always whole numbers: the first `bits`, and those that are only 0 or 1."""
    mean = scaler.obs_rms.mean
    is_binary = np.isclose(scaler.obs_rms.var, mean * (1 - mean), rtol=0, atol=10 * _TOLERANCE)
    columns: Array = is_binary & is_whole(scaler.old_obs).all(axis=0)
    columns[:bits] = True
    return columns


def _explains(scaler: Any, model: Any, bits: int, is_named: bool) -> bool:
    """Whether these statistics give the last observations that the model saw."""
    seen = model._last_obs
    if not scaler.norm_obs:
        return bool(is_whole(seen[:, :bits]).all())
    if not hasattr(scaler, "old_obs"):  # It never saw an observation.
        return False

    has_its_rows = scaler.old_obs.shape == seen.shape
    if has_its_rows and _is_close(scaler.normalize_obs(scaler.old_obs), seen).all():
        return True

    # A callback saves in the middle of a step, which the statistics have taken and the model not.
    with np.errstate(all="ignore"):  # Another training's may have no step to take back.
        earlier = _a_step_earlier(scaler)
        if is_off_policy(model):
            is_given = _is_close(earlier.normalize_obs(model._last_original_obs), seen)
        else:
            choices = [earlier.normalize_obs(np.full_like(seen, value)) for value in (-1, 0, 1)]
            columns = _whole_columns(scaler, bits)
            seen = seen[:, columns]
            is_choice = _is_close(np.array(choices)[..., columns], seen)
            is_given = np.asarray(is_choice.any(axis=0))
    is_all_clipped = _is_close(np.abs(seen), scaler.clip_obs).all()  # Any statistics give those.
    return bool(is_given.all() and (is_named or not is_all_clipped))


def _effect(scaler: Any) -> tuple[float, ...]:
    """All that decides what it does to an observation."""
    if not scaler.norm_obs:
        return ()
    return (scaler.clip_obs, scaler.epsilon, *scaler.obs_rms.mean, *scaler.obs_rms.var)


def _listed(files: list[Path], folder: Path) -> str:
    names = [str(file.relative_to(folder)) for file in files]
    if len(names) > 3:
        names[3:] = ["..."]
    return ", ".join(names)


def own_statistics(model: Any, path: Path, bits: int) -> bytes | None:
    """The saved VecNormalize of the model from the zip at `path`, whose inputs start with `bits`
    bits. Raises an error if several files could be the right one."""
    seen = model._last_obs
    if seen is not None and model._last_original_obs is None:  # It never was under one.
        return None
    named = _checkpoint_statistics(path)
    scalers = _read_normalisers([named] if named else _files_near(path), model)
    changing = [file for file, scaler in scalers.items() if scaler.norm_obs]

    if seen is None:
        if changing:
            raise SpecShareError(
                "The zip keeps no last observation, so nothing tells whether the VecNormalize in "
                f"{_listed(changing, path.parent)} belongs to it. Pass the zip from training, "
                "or load that with force_reset=False before you save it again. If the model saw "
                "raw observations, move its zip to another folder."
            )
        return None

    own = [file for file in scalers if _explains(scalers[file], model, bits, file == named)]
    if len({_effect(scalers[file]) for file in own}) > 1:
        raise SpecShareError(
            f"Each of {_listed(own, path.parent)} may be the model's VecNormalize, and they "
            "differ. Keep only the model's own file next to the zip."
        )
    if own:
        return own[0].read_bytes()
    if changing and not is_plainly_raw(seen):
        raise SpecShareError(
            f"The VecNormalize in {_listed(changing, path.parent)} does not give the model's last "
            f"observations, so it comes from another training or step. {STATISTICS_ADVICE} "
            "If the model saw raw observations, move its zip to another folder."
        )
    return None
