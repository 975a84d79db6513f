"""stable-baselines3 models as functional agents: sampled or greedy, and with no guessed inputs."""

import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack

from specshare import (
    DeviatorEnv,
    FunctionalAgent,
    SpecShareError,
    audit,
    evaluate,
    load_scenario,
    window_policy,
)
from specshare_env import sharing_v0
from specshare_training.sb3 import DeviatorVecEnv, SharedPolicyVecEnv

TWO = load_scenario("default").replace(discount=0.5)


def random_model(envs, kind=PPO, network="MlpPolicy", **sizes):
    model = kind(network, envs, seed=0, policy_kwargs={"net_arch": [], **sizes})
    for weights in model.policy.parameters():
        weights.data.normal_()
    return model


def test_a_sampled_and_a_greedy_model_are_different_policies_and_both_are_exact():
    envs = SharedPolicyVecEnv(TWO, 1, observation="history", window=3)
    model = random_model(envs)
    weights, bias = (one.detach().numpy() for one in model.policy.action_net.parameters())

    def probabilities(user, seen):
        odds = np.exp(seen @ weights[:, :3].T + weights[:, 3 + user] + bias)
        return odds / odds.sum(axis=1, keepdims=True)

    sampled = audit(envs, FunctionalAgent.from_model(model, sample=True))
    greedy = audit(envs, model)
    by_hand = [probabilities, lambda user, seen: probabilities(user, seen).argmax(axis=1)]
    for found, act in zip((sampled, greedy), by_hand, strict=True):
        assert found.is_exact
        truth = audit(TWO, window_policy(TWO, 3, act))
        assert found.nash_conv == pytest.approx(truth.nash_conv, abs=1e-6)
    assert (sampled.sampled, greedy.sampled) == (True, False)
    assert abs(sampled.nash_conv.low - greedy.nash_conv.low) > 0.01


def test_an_lstm_samples_from_the_distribution_of_its_own_memory():
    model = random_model(DeviatorVecEnv(TWO, 1), RecurrentPPO, "MlpLstmPolicy", lstm_hidden_size=3)
    agent = FunctionalAgent.from_model(model, sample=True)
    state = tuple(np.repeat(part[None], 4, axis=0) for part in agent.initial_state)
    memory = (torch.zeros(1, 4, 3),) * 2
    with torch.no_grad():
        for bits in np.random.default_rng(0).integers(2, size=(5, 4, 1)).astype(np.float32):
            found, state = agent.step(bits, state)
            own, memory = model.policy.get_distribution(torch.tensor(bits), memory, torch.zeros(4))
            assert torch.allclose(found, own.distribution.probs)
    assert evaluate(agent, TWO, 0, observation="signal", episodes=8).sampled


def test_a_dqn_samples_at_its_exploration_rate():
    model = DQN("MlpPolicy", DeviatorVecEnv(TWO, 1), buffer_size=10)
    model.exploration_rate = 0.5
    found, _ = FunctionalAgent.from_model(model, sample=True).step(np.zeros((1, 1), "f4"), None)
    assert np.sort(found[0]) == pytest.approx([0.1, 0.1, 0.1, 0.1, 0.6])


@pytest.mark.parametrize(
    "envs",
    [lambda: VecFrameStack(DeviatorVecEnv(TWO, 4), 3), lambda: DeviatorVecEnv(TWO, 4, clock=2)],
)
def test_extra_inputs_are_a_users_number_only_if_the_user_says_so(envs):
    model = random_model(envs())
    model._last_obs = model.env.reset()
    with pytest.raises(SpecShareError, match="takes_user_number=True"):
        audit(TWO, model)
    assert audit(TWO, FunctionalAgent.from_model(model, takes_user_number=True)).is_exact


def test_or_if_the_models_record_says_so(tmp_path):
    model = random_model(SharedPolicyVecEnv(TWO, 2))
    truth = audit(TWO, model).nash_conv
    model.save(tmp_path / "model.zip")
    loaded = PPO.load(tmp_path / "model.zip")
    assert audit(TWO, loaded).nash_conv == truth
    with pytest.raises(SpecShareError, match=r"shape \(3,\), but these have shape \(1,\)"):
        audit(TWO, FunctionalAgent.from_model(loaded, takes_user_number=False))

    # Another library's batch of games leaves no mark, but its last observations show the numbers.
    loaded.observation_space = sharing_v0.parallel_env(TWO, clock=2).observation_space("su_0")
    loaded._last_obs = model.env.reset()
    assert audit(TWO, loaded).nash_conv == truth


def test_a_model_is_frozen_as_an_opponent():
    model = PPO("MlpPolicy", DeviatorVecEnv(TWO, 2), n_steps=4, batch_size=8).learn(8)
    bias = model.policy.action_net.bias.data
    bias[0] = 50
    env = DeviatorEnv(TWO, 1, model)
    bias[4] = 100
    env.reset(seed=0)
    assert env.step(4)[1] == pytest.approx(TWO.game.max_payoffs[1])


def test_batch_normalisation_is_rejected_in_training_mode_alone():
    network = torch.nn.Sequential(torch.nn.BatchNorm1d(1), torch.nn.Linear(1, 5))
    functional = FunctionalAgent(lambda seen, _: (network(torch.tensor(seen)).softmax(1), None))
    plain = [lambda seen: network(torch.tensor(seen)).argmax(1)] * 2
    for team in (functional, plain):
        network.train()
        with pytest.raises(SpecShareError, match=r"user 0 .*other rows.*eval\(\)"):
            audit(TWO, team)
        network.eval()
        assert audit(TWO, team).is_exact
