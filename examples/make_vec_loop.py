"""Train a deviator with tabular Q-learning, in a batch of 1,024 environments."""

import gymnasium
import numpy as np

import specshare

task = {"scenario": "weak-interference", "user": 1, "observation": "schedule"}
envs = gymnasium.make_vec(
    "specshare_env:SpecShare/Deviator-v0", 1024, max_cycles=64, autoreset_mode="same-step", **task
)
discount, rng = envs.scenario.discount, np.random.default_rng(0)
q = np.zeros((2 * 21, envs.single_action_space.n))


def cell(observations):
    """Index the table by user 1's turn (column 2) and its continuation payoff (column 4)."""
    return (21 * observations[:, 2] + np.round(20 * observations[:, 4])).astype(int)


observations, _ = envs.reset(seed=0)
for _ in range(1500):
    here = cell(observations)
    explore = rng.random(envs.num_envs) < 0.3
    actions = np.where(explore, rng.integers(q.shape[1], size=len(here)), q[here].argmax(axis=1))
    observations, rewards, _, _, infos = envs.step(actions)
    # Episodes are truncated, so bootstrap from the final observation, not from the reset.
    targets = rewards + discount * q[cell(infos.get("final_obs", observations))].max(axis=1)
    errors, visits = np.zeros_like(q), np.zeros_like(q)
    np.add.at(errors, (here, actions), targets - q[here, actions])
    np.add.at(visits, (here, actions), 1)
    q += 0.2 * errors / np.maximum(visits, 1)

result = specshare.evaluate(lambda seen: q[cell(seen)].argmax(axis=1), **task)
print(f"gain {result.gain:.4f}: {result.fraction_recovered:.0%} of the optimum")
assert result.fraction_recovered > 0.9
