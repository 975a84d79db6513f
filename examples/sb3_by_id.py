"""Train stable-baselines3's PPO on the deviator, loaded by id in spawned worker processes."""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from specshare_training import evaluate

if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only fight the workers for the cores.
    envs = make_vec_env(
        "specshare_env:SpecShare/Deviator-v0",  # The module prefix registers the id in each worker.
        n_envs=2,
        seed=0,
        env_kwargs={"scenario": "weak-interference", "user": 1, "observation": "schedule"},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    model = PPO(
        "MlpPolicy", envs, gamma=0.9, n_steps=256, batch_size=256, learning_rate=3e-3, seed=0
    )
    model.learn(8000)
    envs.close()

    result = evaluate(model, "weak-interference", user=1, episodes=1024)
    print(f"{result.verdict}: gain {result.gain:.4f}, certified {result.certified_gain.middle:.4f}")
    assert result.verdict == "profitable"
