"""The ids that Gymnasium knows.

Their opponents are the paper's policies, so the environments live in the package that
has those, which is imported only when one is made.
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
            entry_point="specshare_baselines._tasks.environments:registered_task",
            vector_entry_point="specshare_baselines._tasks.environments:TaskVectorEnv",
            kwargs={"task": task},
        )
