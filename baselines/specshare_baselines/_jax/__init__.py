"""The deviator in JAX. Importing this package needs no JAX; its modules do."""

from typing import TYPE_CHECKING, Any

from specshare_baselines._task_environments.environments import as_registered
from specshare_env._arguments.resolving import resolve_matchup
from specshare_env._jax import jax_keywords, require_library
from specshare_env._loading.sources import ScenarioLike

if TYPE_CHECKING:
    from specshare_baselines._jax.deviator import Deviator

_ANY_GAME = "SpecShare/Deviator-v0"


def jax_deviator(id_or_scenario: ScenarioLike, **keywords: Any) -> "Deviator":
    """The deviator's pure functions."""
    from specshare_baselines._jax.deviator import Deviator

    source = id_or_scenario
    if source in (_ANY_GAME, f"specshare_env:{_ANY_GAME}"):
        source = keywords.pop("scenario", "default")
    else:
        source = as_registered(source)
    return Deviator(
        resolve_matchup(source, **jax_keywords(keywords, "user", "opponents", "mishear"))
    )


def gymnax_env(id_or_scenario: ScenarioLike = "default", **keywords: Any) -> tuple[Any, Any]:
    """One user against a public policy, as a gymnax environment. It needs gymnax.

    Args:
        id_or_scenario: a Gymnasium id of ours, such as "SpecShare/TurnsEasy-v1", an
            environment, or a scenario.
        **keywords: `user`, `opponents`, `observation`, `window`, `clock`, `last_action`,
            `max_cycles` and `mishear`, as in `DeviatorEnv`. The opponents must be the index policy
            or a policy with finitely many states.

    Returns:
        `(env, params)`, as `gymnax.make` does. On the ladder's ids, `info["score"]` and
        `info["regret"]` are 0 until an episode's last step.
    """
    require_library("gymnax")
    from specshare_baselines._jax.gymnax_form import GymnaxDeviator

    env = GymnaxDeviator(jax_deviator(id_or_scenario, **keywords))
    return env, env.default_params
