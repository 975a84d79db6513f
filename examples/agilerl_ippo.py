"""Train AgileRL's independent PPO with action spaces of different sizes, and score the result."""

import numpy as np
import torch
from agilerl.algorithms import IPPO
from agilerl.training.train_multi_agent_on_policy import train_multi_agent_on_policy

import specshare
from specshare_env import sharing_v0

SCENARIO = specshare.load_scenario("default").replace(power_levels=[[4, 9], [2, 4, 6, 9]])


class Separate(IPPO):
    """IPPO with a separate network for each agent.

    By default, agents whose names share a prefix share a network, and the update then pairs one
    agent's actions with the advantages of a different slot.
    """

    def get_group_id(self, agent_id):
        return agent_id


torch.set_num_threads(1)
torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (AgileRL draws from the global generator.)

# AgileRL's IPPO fails on an observation of size 1, so observe the last two signals.
env = sharing_v0.parallel_env(SCENARIO, 50, observation="history", window=2, equal_spaces=True)
env.reset(seed=0)
names = env.possible_agents
spaces = [[space(name) for name in names] for space in (env.observation_space, env.action_space)]
learner = Separate(*spaces, agent_ids=names, gamma=0.9, lr=3e-3, learn_step=500, batch_size=250)
train_multi_agent_on_policy(
    env, "sharing", "IPPO", [learner], max_steps=6000, evo_steps=6000, verbose=False, wb=False
)


def act(user, histories):
    """Estimate the stochastic policy's action probabilities by sampling."""
    rows = np.repeat(histories, 2000, axis=0)
    actions = learner.get_action(dict.fromkeys(names, rows))[0][names[user]].ravel()
    count = SCENARIO.game.num_levels[user]  # A padded action selects the highest power level.
    return np.eye(count)[np.minimum(actions, count - 1)].reshape(-1, 2000, count).mean(axis=1)


result = specshare.score(SCENARIO, specshare.window_policy(SCENARIO, 2, act))
print(f"{result.behaviour}; shares {np.round(result.shares, 3)}, NashConv {result.nash_conv:.3f}")
assert result.nash_conv < 0.05
