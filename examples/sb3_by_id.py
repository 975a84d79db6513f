"""Train stable-baselines3's PPO on the deviator, loaded by id in spawned worker processes."""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import specshare

TASK = {"scenario": "overshoot", "user": 1, "observation": "schedule"}

if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads would compete with the workers for the cores.
    envs = make_vec_env(
        "specshare_env:SpecShare/Deviator-v0",  # The module prefix registers the id in each worker.
        n_envs=4,
        seed=0,
        env_kwargs=TASK | {"max_cycles": 64},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    envs = VecNormalize(envs, norm_obs=False, gamma=0.9)
    settings = {"n_steps": 512, "batch_size": 512, "learning_rate": 3e-3, "ent_coef": 0.01}
    model = PPO("MlpPolicy", envs, gamma=0.9, seed=0, **settings).learn(80_000)
    envs.close()

    result = specshare.evaluate(model, **TASK, episodes=2048)
    print(f"gain {result.gain:.4f}: {result.fraction_recovered:.0%} of the optimum")
    assert result.fraction_recovered >= 0.9
