"""Train one PPO network for all agents through SuperSuit, and score the result."""

import supersuit
import torch
from stable_baselines3 import PPO

import specshare
from specshare_env import sharing_v0

env = supersuit.pettingzoo_env_to_vec_env_v1(sharing_v0.parallel_env("default", max_cycles=64))
envs = supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")

# PPO(seed=...) crashes on SuperSuit's environment, so seed torch and the copies themselves.
torch.manual_seed(0)
envs.venv.reset(seed=0)
torch.set_num_threads(1)
model = PPO("MlpPolicy", envs, gamma=0.9, n_steps=64, batch_size=256, learning_rate=3e-3)
model.learn(20_000)

result = specshare.score(sharing_v0.parallel_env("default"), model)  # All users share the model.
print(f"{result.behaviour}; efficiency {result.efficiency:.3f}, NashConv {result.nash_conv:.3f}")
assert result.nash_conv < 0.05  # Random play has a NashConv of 0.34.
