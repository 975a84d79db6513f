"""Train a deviator with RL Zoo's own command, and measure the zip that it saves."""

import subprocess
import sys
import tempfile
from pathlib import Path

from stable_baselines3 import PPO

from specshare_training import evaluate

ID = "SpecShare/Deviator-v0"  # RL Zoo refuses the prefixed id, and takes --gym-packages instead.
SETTINGS = f"""
{ID}:
  env_kwargs: {{scenario: overshoot, user: 1, observation: schedule, max_cycles: 64}}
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
    model = PPO.load(next(Path(folder).rglob("*.zip")), device="cpu")

result = evaluate(model, "overshoot", user=1, episodes=2048)
print(f"gain {result.gain:.4f}: {result.fraction_recovered:.0%} of the certified one")
assert result.fraction_recovered >= 0.9
