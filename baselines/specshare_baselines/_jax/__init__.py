"""The game and the deviator in JAX. Importing this package needs no JAX; its modules do."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from specshare_baselines._ladder.environments import deviator_keywords
from specshare_baselines._ladder.regret import ground_truth
from specshare_env import SpecShareError
from specshare_env.internal import ScenarioLike, note_uncounted, task_named

if TYPE_CHECKING:
    from specshare_baselines._jax.deviator import Deviator

_ANY_GAME = "SpecShare/Deviator-v0"
_VIEW_KEYWORDS = ("observation", "window", "clock", "last_action", "max_cycles")
_NUMPY_KEYWORDS = ("rayleigh", "diagnostics", "render_mode")


def _require(library: str) -> None:
    if find_spec(library) is None:
        raise SpecShareError(f"This form needs {library}. Install it: pip install {library}")


def _check_keywords(keywords: dict[str, Any], *known: str) -> None:
    """Those that the NumPy forms take beyond these are refused, unless they are off."""
    for key in keywords.keys() - {*_VIEW_KEYWORDS, *known}:
        value = keywords.pop(key)
        if value or key not in _NUMPY_KEYWORDS:
            raise SpecShareError(f"The JAX forms do not take {key}. Drop it, or use a NumPy form.")


def jax_deviator(id_or_scenario: ScenarioLike, **keywords: Any) -> "Deviator":
    """The deviator's pure functions."""
    from specshare_baselines._jax.deviator import Deviator

    _check_keywords(keywords, "scenario", "user", "opponents")
    if id_or_scenario in (_ANY_GAME, f"specshare_env:{_ANY_GAME}"):
        return Deviator(**keywords)
    task = task_named(id_or_scenario)
    if not task:
        return Deviator(id_or_scenario, **keywords)
    return Deviator(**deviator_keywords(task, keywords), truth=ground_truth(task))


def gymnax_env(id_or_scenario: ScenarioLike = "default", **keywords: Any) -> tuple[Any, Any]:
    """One user against a public policy, as a gymnax environment. It needs gymnax.

    Args:
        id_or_scenario: a Gymnasium id of ours, such as "SpecShare/TurnsEasy-v1", or a scenario.
        **keywords: `user`, `opponents`, `observation`, `window`, `clock`, `last_action` and
            `max_cycles`, as in `DeviatorEnv`. The opponents are the index policy, or any with
            finitely many states.

    Returns:
        `(env, params)`, as `gymnax.make` does. On the ladder's ids, `info["score"]` and
        `info["regret"]` are 0 until an episode's last step.
    """
    _require("gymnax")
    from specshare_baselines._jax.gymnax_form import GymnaxDeviator

    env = GymnaxDeviator(jax_deviator(id_or_scenario, **keywords))
    note_uncounted()
    return env, env.default_params


def jaxmarl_env(scenario: ScenarioLike, **keywords: Any) -> Any:
    _require("jaxmarl")
    from specshare_env._jax.jaxmarl_form import JaxMarlGame

    _check_keywords(keywords, "equal_spaces")
    note_uncounted()
    return JaxMarlGame(scenario, **keywords)
