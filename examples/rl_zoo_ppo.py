"""Train on a single-agent task with RL Zoo's command line, and read the score from its logs."""

import subprocess
import sys
import tempfile
from pathlib import Path

from stable_baselines3 import PPO
from stable_baselines3.common.monitor import load_results

import specshare

ID = "SpecShare/OvershootEasy-v1"  # RL Zoo takes --gym-packages instead of a module prefix.
SETTINGS = f"""
{ID}:
  env_kwargs: {{observation: schedule}}
  monitor_kwargs: "dict(info_keywords=('score',))"
  policy: MlpPolicy
  n_envs: 32
  n_timesteps: 200000
  n_steps: 128
  batch_size: 1024
  n_epochs: 4
  gamma: 0.9
  learning_rate: lin_0.003
  ent_coef: 0.01
  normalize: "{{'norm_obs': False, 'norm_reward': True}}"
"""

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "ppo.yml").write_text(SETTINGS)
    command = f"--algo ppo --env {ID} --gym-packages specshare_env --conf-file ppo.yml --seed 0"
    command += " --eval-freq -1 --num-threads 1 --device cpu --verbose 0"
    subprocess.run(
        [sys.executable, "-m", "rl_zoo3.train", *command.split()], cwd=folder, check=True
    )
    saved = next(Path(folder).rglob("*.zip"))
    model, scores = PPO.load(saved, device="cpu"), load_results(saved.parent)["score"]

result = specshare.evaluate(model, ID, observation="schedule", episodes=2048)
print(f"The logged score went from {scores[:64].mean():.2f} to {scores[-64:].mean():.2f}.")
print(f"gain {result.gain:.4f}: {result.fraction_recovered:.0%} of the optimum")
assert scores[-64:].mean() >= 0.8
assert result.fraction_recovered >= 0.9
