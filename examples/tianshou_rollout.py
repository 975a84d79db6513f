"""Collect episodes of the AEC view with a Tianshou DQN for each agent."""

import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.multiagent.marl import MultiAgentOffPolicyAlgorithm
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.utils.net.common import Net

from specshare_env import sharing_v0


def make_env():
    return PettingZooEnv(sharing_v0.env("default", max_cycles=25))


def make_learner(env):
    network = Net(state_shape=1, action_shape=int(env.action_space.n), hidden_sizes=[32])
    policy = DiscreteQLearningPolicy(
        model=network, action_space=env.action_space, eps_inference=0.5
    )
    return DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.9)


torch.manual_seed(0)
env = make_env()
learners = MultiAgentOffPolicyAlgorithm(algorithms=[make_learner(env) for _ in env.agents], env=env)
buffer = VectorReplayBuffer(1000, 2)
collector = Collector(learners, DummyVectorEnv([make_env] * 2), buffer, exploration_noise=True)
collector.reset(gym_reset_kwargs={"seed": 0})
stats = collector.collect(n_episode=4)
print(f"{stats.n_collected_steps} turns; undiscounted returns {stats.returns.mean(axis=0)}")
assert stats.n_collected_steps == 4 * 25 * 2
assert stats.returns.min() > 0
