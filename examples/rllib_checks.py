"""Run RLlib's PettingZoo wrappers and its environment checks. No cluster is started."""

import ray
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv, PettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments

import specshare
from specshare_env import sharing_v0

check_multiagent_environments(PettingZooEnv(sharing_v0.env()))
env = ParallelPettingZooEnv(sharing_v0.parallel_env(max_cycles=20, render_mode="ansi"))
check_multiagent_environments(env)

agents = {f"su_{user}": specshare.PolicyAgent("default", user) for user in range(2)}
observations, _ = env.reset(seed=0)
for _ in range(20):
    actions = {name: agent.act(observations[name]) for name, agent in agents.items()}
    observations, rewards, terminated, truncated, infos = env.step(actions)
print(env.render())
assert truncated["__all__"]
assert not terminated["__all__"]
assert not ray.is_initialized()
