"""The multi-agent game in all its forms.

>>> env = parallel_env(scenario="default", max_cycles=200)
>>> observations, infos = env.reset(seed=0)
>>> observations, rewards, terminations, truncations, infos = env.step({"su_0": 4, "su_1": 0})
>>> round(rewards["su_0"], 4), rewards["su_1"]
(3.4053, 0.0)
"""

from functools import partial
from typing import Any

import pettingzoo

from specshare_env._arguments.resolving import NOT_PASSED, resolve_game
from specshare_env._environments.aec import SharingAECEnv
from specshare_env._environments.parallel import SharingEnv
from specshare_env._environments.vector import SharingVectorEnv
from specshare_env._jax import jax_keywords, require_library
from specshare_env._loading.sources import ScenarioLike, on_mean_channel

__all__ = ["env", "jaxmarl_env", "parallel_env", "raw_env", "vector_env"]

parallel_env = SharingEnv
env = raw_env = SharingAECEnv
vector_env = SharingVectorEnv


def jaxmarl_env(scenario: ScenarioLike = "default", **keywords: Any) -> Any:
    """The game as a JaxMARL environment. It needs JaxMARL.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        **keywords: `observation`, `window`, `clock`, `last_action`, `max_cycles`,
            `equal_spaces` and `mishear`, as in `parallel_env`.

    Returns:
        A `MultiAgentEnv` with the agents `su_0`, `su_1`, and so on. Its `done` is a truncation.
        Its observations also hold `world_state`, for a centralised critic.
    """
    spec = on_mean_channel(
        resolve_game(scenario, **jax_keywords(keywords, "equal_spaces", "mishear"))
    )
    require_library("jaxmarl")
    from specshare_env._jax.jaxmarl_form import JaxMarlGame

    if spec.hook:
        spec.hook.compiled()
    return JaxMarlGame(spec)


def _register() -> None:
    if not hasattr(pettingzoo, "register"):  # PettingZoo has had a registry since 1.27.
        return
    forms: dict[Any, Any] = {"parallel": parallel_env, "aec": env}
    for kind, form in forms.items():
        # For max_cycles=-1, which means no limit, the registry passes no max_cycles at all.
        endless = partial(form, max_cycles=None)
        pettingzoo.register(kind, "specshare/sharing-v0", endless, max_cycles=NOT_PASSED)
