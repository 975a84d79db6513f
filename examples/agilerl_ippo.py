"""Train AgileRL's independent PPO on users with unequal numbers of levels, and audit it."""

import numpy as np
import torch
from agilerl.algorithms import IPPO
from agilerl.training.train_multi_agent_on_policy import train_multi_agent_on_policy

from specshare_baselines import window_policy
from specshare_env import load_scenario, sharing_v0
from specshare_training import score

SCENARIO = load_scenario("default").replace(power_levels=[[4, 9], [2, 4, 6, 9]])


class Separate(IPPO):
    """Agents whose names share a stem get one network, and its update then pairs one agent's
    actions with another slot's advantages. So give each its own."""

    def get_group_id(self, agent_id):
        return agent_id


torch.set_num_threads(1)
torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (AgileRL draws from the global generator.)

# Its IPPO fails on an observation of one number, so show it two bits.
env = sharing_v0.parallel_env(SCENARIO, 50, observation="history", window=2, equal_spaces=True)
env.reset(seed=0)
names = env.possible_agents
spaces = [[space(name) for name in names] for space in (env.observation_space, env.action_space)]
learner = Separate(*spaces, agent_ids=names, gamma=0.9, lr=3e-3, learn_step=500, batch_size=250)
train_multi_agent_on_policy(
    env, "sharing", "IPPO", [learner], max_steps=6000, evo_steps=6000, verbose=False, wb=False
)


def act(user, histories):
    """The policy draws its actions, so take how often it draws each level."""
    rows = np.repeat(histories, 2000, axis=0)
    actions = learner.get_action(dict.fromkeys(names, rows))[0][names[user]].ravel()
    count = SCENARIO.game.num_levels[user]  # An action past the top level means the top level.
    return np.eye(count)[np.minimum(actions, count - 1)].reshape(-1, 2000, count).mean(axis=1)


result = score(SCENARIO, window_policy(SCENARIO, 2, act))
print(f"{result.behaviour}; shares {np.round(result.shares, 3)}, NashConv {result.nash_conv:.3f}")
assert result.nash_conv < 0.05
