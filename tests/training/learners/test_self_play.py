from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from doors import make_settings
from oracles import ASYMMETRIC, symmetric
from specshare_baselines import (
    DeviatorVectorEnv,
    Interval,
    PolicyAgent,
    audit,
    best_response,
    simulate,
)
from specshare_baselines._basics.progress import watching_progress
from specshare_baselines._theory.mixing import Mixing
from specshare_env import SpecShareError, load_scenario, sharing_v0
from specshare_env._tasks.specs import GameSpec
from specshare_training import Run, probe, score, train
from specshare_training._basics.config import TrainingConfig
from specshare_training._evaluation import score as _scoring
from specshare_training._probe_and_train.fitting import learn
from specshare_training.sb3 import DeviatorVecEnv, SharedPolicyVecEnv

UNEVEN = load_scenario(ASYMMETRIC).replace(power_levels=[[0, 9], [0, 2, 4, 7]])
FIT_VALUES = {"n_steps": 8, "batch_size": 64, "n_epochs": 8, "learning_rate": 0.01, "gae_lambda": 1}


@pytest.fixture
def constant_reward(monkeypatch):
    """Every action earns 1 with discount 0.9: worth 10, but under 4 without a bootstrap."""
    scenario = symmetric(2, 2, power_levels=[1], it_limit=1.5)
    for form in (sharing_v0.vector_env, DeviatorVectorEnv):

        def play(self, actions, real=form._play):
            observations, rewards = real(self, actions)
            return observations, np.ones_like(rewards)

        monkeypatch.setattr(form, "_play", play)
    return scenario


def value(model):
    return model.policy.predict_values(torch.zeros(1, *model.observation_space.shape)).item()


@pytest.mark.parametrize("adapter", [DeviatorVecEnv, SharedPolicyVecEnv])
def test_the_adapters_bootstrap_at_truncation(constant_reward, adapter):
    env = adapter(constant_reward, 8, max_cycles=4)
    model = PPO("MlpPolicy", env, gamma=0.9, seed=0, **FIT_VALUES).learn(50 * 8 * env.num_envs)
    assert model.policy.predict_values(torch.tensor(env.reset()))[0].item() == pytest.approx(
        10, abs=0.5
    )


def test_independent_learners_bootstrap_at_truncation(constant_reward):
    sizes = {"steps": 4480, "num_envs": 8, "episode_slots": 4, "hyperparameters": FIT_VALUES}
    settings = make_settings(constant_reward, "independent-ppo", **sizes)
    models = learn(TrainingConfig(GameSpec(scenario=constant_reward), settings, 0)).models
    assert [value(model) for model in models] == pytest.approx([10, 10], abs=0.5)


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_supersuit_keeps_the_truncation_and_its_copies_differ():
    import supersuit

    env = supersuit.pettingzoo_env_to_vec_env_v1(sharing_v0.parallel_env("overshoot", 60))
    envs = supersuit.concat_vec_envs_v1(env, 2, base_class="stable_baselines3")
    envs.reset()
    steps = [[np.copy(part) for part in envs.step(np.array([10, 0, 10, 0]))] for _ in range(60)]
    assert all(
        info["TimeLimit.truncated"] and "terminal_observation" in info for info in steps[-1][3]
    )
    assert any(step[0][0] != step[0][2] for step in steps)


def test_the_shared_adapter_lays_out_rows_by_game_then_user():
    env = SharedPolicyVecEnv(UNEVEN, 2, max_cycles=1)
    assert env.reset().tolist() == [[0, 1, 0], [0, 0, 1]] * 2
    _, rewards, dones, infos = env.step(np.array([3, 0, 0, 1]))
    assert rewards == pytest.approx([np.log2(10), 0, 0, np.log2(1 + 1.6 / 0.5)])
    assert dones.dtype == bool
    assert infos[3]["terminal_observation"][1:].tolist() == [0, 1]
    with pytest.raises(SpecShareError, match="out of range"):
        env.step(np.array([4, 0, 0, 0]))


@pytest.fixture(scope="module", params=["independent-ppo", "shared-ppo"])
def run(request) -> Run:
    return train(UNEVEN, algo=request.param, steps=60_000, window=3)


def test_selfish_learners_end_up_sending_together(run):
    assert len(run.models) == (2 if run.settings.learner == "independent-ppo" else 1)
    assert run.result["limit_violation_rate"] > 0.9
    assert run.result["nash_conv_kind"] == "exact"
    assert run.curve[-1][1] == pytest.approx(run.result["efficiency"], abs=0.02)


def test_the_audited_machine_is_the_network(run):
    """Along a real episode, the table's probabilities are the model's on the real observation."""
    env = SharedPolicyVecEnv(UNEVEN, 1, observation="history", window=3)
    env.seed(0)
    seen, agent = env.reset(), PolicyAgent(UNEVEN, 1, run.policy, np.random.default_rng(0))
    model = run.models[-1]
    for actions in np.random.default_rng(0).integers(2, size=(12, 2)):
        agent.act(seen[1])
        own = torch.tensor(seen[1:, : model.observation_space.shape[0]])
        expected = model.policy.get_distribution(own).distribution.probs.detach().numpy()[0]
        assert run.policy.play(agent.state[:, None])[1, :, 0] == pytest.approx(expected, abs=1e-6)
        seen, *_ = env.step(actions)


def test_the_exact_nash_conv_is_reached_and_no_attacker_beats_it(run):
    gains = []
    for user in range(2):
        attack = probe(UNEVEN, user, opponents=run.policy, steps=30_000, episodes=1000)
        assert attack.gain_interval.low <= attack.certified_gain.high
        gains.append(
            simulate(UNEVEN, best_response(UNEVEN, user, run.policy), episodes=1000).shares[user]
        )
    assert sum(gains) - run.result["efficiency"] == pytest.approx(run.result["nash_conv"], abs=0.01)


@pytest.mark.long
def test_a_recurrent_policy_gets_a_labelled_lower_bound():
    scenario = UNEVEN.replace(discount=0.8)
    settings = make_settings(scenario, "shared-recurrent-ppo", steps=1, num_envs=8)
    run = learn(TrainingConfig(GameSpec(scenario=scenario), settings, 0))
    models, policy = run.models, run.policy

    # The public policy carries the same memory as the model does.
    state, memory, bit = policy.start()[:, None], None, 0
    for distress in (1, 0, 1):
        _, memory = models[0].predict(np.array([[bit, 0, 1]], dtype=np.float32), memory)
        state, bit = policy.advance(state, np.array([distress == 1])), distress
    assert state[-64:, 0] == pytest.approx(np.ravel(memory), abs=1e-6)

    result = score(scenario, policy, episodes=256, attack_steps=12_000)
    low, high = result.certified_nash_conv
    assert 0.05 < result.attacked_nash_conv <= high
    assert result.nash_conv >= max(result.attacked_nash_conv, low)
    assert "lower bound" in result.nash_conv_kind


@pytest.mark.parametrize(
    ("attacked", "expected"),
    [(0.3, (0.3, "RL attacker's lower bound")), (0.1, (0.2, "audit's lower bound"))],
)
def test_the_higher_lower_bound_is_reported(monkeypatch, attacked, expected):
    wide = replace(audit("default"), nash_conv=Interval(0.2, 0.5))
    monkeypatch.setattr("specshare_training._evaluation.sharing.certify", lambda *_: wide)
    monkeypatch.setattr("specshare_training._evaluation.score._attack", lambda *_: attacked)
    result = score("default", episodes=16)
    assert (result.nash_conv, result.nash_conv_kind) == expected


def test_the_scores_of_known_policies():
    index, jamming = score("five-users"), score("default", "top-power")
    assert (index.efficiency, index.worst_share, index.nash_conv) == pytest.approx((1, 0.2, 0))
    assert (index.limit_violation_rate, jamming.limit_violation_rate) == pytest.approx((0, 1))
    assert (jamming.worst_share, jamming.nash_conv) == pytest.approx((0.164728, 0), abs=1e-6)
    assert jamming.behaviour.startswith("jamming")


def test_an_attackers_lower_bound_takes_the_low_end_and_shows_its_progress(monkeypatch):
    found = iter([Interval(0.1, 0.3), Interval(-0.2, 0.4)])
    monkeypatch.setattr(
        _scoring, "evaluate_on", lambda *a, **k: SimpleNamespace(gain_interval=next(found))
    )
    monkeypatch.setattr(Mixing.__init__, "__defaults__", (1,))  # Too large to audit.
    stages = set()
    with watching_progress(lambda stage, done, total: stages.add(stage)):
        result = score("default", "random", episodes=8, attack_steps=1)
    assert (result.nash_conv, result.nash_conv_kind) == (0.1, "RL attacker's lower bound")
    assert "Attacking user 1 of 2 with ppo" in stages
    assert result.long_run.simulated_slots
