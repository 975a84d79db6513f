"""Register the environment ids with Gymnasium.

The opponents in these environments follow the paper's policies, so the environment classes are in
the baselines package. That package is imported only when an environment is made.
"""

import gymnasium

from specshare_env._tasks.single_agent import LADDER


def register_ids() -> None:
    gymnasium.register(
        "SpecShare/Deviator-v0",
        entry_point="specshare_baselines._environments.deviator:registered_env",
        vector_entry_point="specshare_baselines:DeviatorVectorEnv",
    )
    for name, task in LADDER.items():
        gymnasium.register(
            name,
            entry_point="specshare_baselines._task_environments.environments:registered_task",
            vector_entry_point="specshare_baselines._task_environments.environments:TaskVectorEnv",
            kwargs={"task": task},
        )
