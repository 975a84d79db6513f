"""A whole learner in one file: tabular Q-learning on 1,024 natively batched deviators."""

import gymnasium
import numpy as np

from specshare_training import evaluate

task = {"scenario": "weak-interference", "user": 1, "observation": "schedule"}
envs = gymnasium.make_vec(
    "specshare_env:SpecShare/Deviator-v0", 1024, max_cycles=64, autoreset_mode="same-step", **task
)
discount, rng = envs.scenario.discount, np.random.default_rng(0)
q = np.zeros((2 * 21, envs.single_action_space.n))


def cell(observations):
    """The columns are: the bit, user 0's turn, user 1's turn, and the two promises."""
    return (21 * observations[:, 2] + np.round(20 * observations[:, 4])).astype(int)


observations, _ = envs.reset(seed=0)
for _ in range(1500):
    here = cell(observations)
    explore = rng.random(envs.num_envs) < 0.3
    actions = np.where(explore, rng.integers(q.shape[1], size=len(here)), q[here].argmax(axis=1))
    observations, rewards, _, _, infos = envs.step(actions)
    # An episode is only cut short, so bootstrap from its last observation, not from the reset.
    targets = rewards + discount * q[cell(infos.get("final_obs", observations))].max(axis=1)
    errors, visits = np.zeros_like(q), np.zeros_like(q)
    np.add.at(errors, (here, actions), targets - q[here, actions])
    np.add.at(visits, (here, actions), 1)
    q += 0.2 * errors / np.maximum(visits, 1)

result = evaluate(lambda seen: q[cell(seen)].argmax(axis=1), **task)
print(f"gain {result.gain:.4f}: {result.fraction_recovered:.0%} of the certified one")
assert result.fraction_recovered > 0.9
