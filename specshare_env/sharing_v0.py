"""The multi-agent game in its three forms.

>>> env = parallel_env(scenario="default", max_cycles=200)
>>> observations, infos = env.reset(seed=0)
>>> observations, rewards, terminations, truncations, infos = env.step({"su_0": 4, "su_1": 0})
>>> round(rewards["su_0"], 4), rewards["su_1"]
(3.4053, 0.0)
"""

from specshare_env._environments.aec import SharingAECEnv
from specshare_env._environments.parallel import SharingEnv
from specshare_env._environments.vector import SharingVectorEnv

__all__ = ["env", "parallel_env", "raw_env", "vector_env"]

parallel_env = SharingEnv
env = raw_env = SharingAECEnv
vector_env = SharingVectorEnv
