"""Train a Tianshou DQN for each agent of the AEC environment, and score the result."""

import logging
import warnings

import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.multiagent.marl import MultiAgentOffPolicyAlgorithm
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import specshare
from specshare_env import sharing_v0

warnings.filterwarnings("ignore", "Tianshou trains an agent")  # make_learner handles this.


def make_env():
    return PettingZooEnv(sharing_v0.env("default", max_cycles=25, equal_spaces=True))


def make_learner(env):
    """Create a DQN whose n-step return spans one slot, because rewards arrive on its last turn.

    With several agents, Tianshou explores with `eps_inference` even during training.
    """
    network = Net(state_shape=1, action_shape=int(env.action_space.n), hidden_sizes=[32])
    policy = DiscreteQLearningPolicy(
        model=network, action_space=env.action_space, eps_inference=0.5
    )
    users, optimiser = env.num_agents, AdamOptimizerFactory(lr=5e-3)
    return DQN(
        policy=policy, optim=optimiser, gamma=0.9 ** (1 / users), n_step_return_horizon=users
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    torch.set_num_threads(1)
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002 (Tianshou draws from the global generator.)
    env, copies = make_env(), DummyVectorEnv([make_env] * 2)
    copies.seed(0)
    learners = [make_learner(env) for _ in env.agents]
    team = MultiAgentOffPolicyAlgorithm(algorithms=learners, env=env)
    collector = Collector(team, copies, VectorReplayBuffer(16_000, 2), exploration_noise=True)
    team.run_training(
        OffPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=16_000,
            collection_step_num_env_steps=100,
            update_step_num_gradient_steps_per_sample=0.05,
            batch_size=1024,
            multi_agent_return_reduction=lambda returns: returns.mean(axis=1),
            show_progress=False,
            verbose=False,
        )
    )

    def act(user, histories):
        """Convert a history of one signal (+1, -1 or 0) to the 1 or 0 used in training."""
        return learners[user].policy.model(histories.clip(0))[0].argmax(dim=1).numpy()

    result = specshare.score("default", specshare.window_policy("default", 1, act))
    print(
        f"{result.behaviour}; shares {np.round(result.shares, 3)}, NashConv {result.nash_conv:.3f}"
    )
    assert result.nash_conv < 0.05
