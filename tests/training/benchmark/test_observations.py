"""What an entry observes: a keyword that was passed, then the task, then the learner's default."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

from doors import planned_settings, track_tasks
from specshare_env import SpecShareError, SpecShareWarning
from specshare_training import benchmark
from specshare_training.sb3 import SharedPolicyVecEnv

pytestmark = pytest.mark.usefixtures("no_reference_rows", "few_episodes")
ID = "SpecShare/ShareTwoEqual-v0"
SHARING = track_tasks("sharing", "v5")[0]
BITS = track_tasks("bits", "v5")[2]


@pytest.mark.parametrize(
    ("of_task", "keywords", "width"),
    [
        ({}, {}, 1 + 2),
        ({}, {"last_action": True}, 1 + 2 + 5),
        ({"last_action": True}, {}, 1 + 2 + 5),
        ({}, {"clock": None}, 1),
        ({}, {"clock": 4}, 1 + 4),
        ({"observation": "history", "window": 3}, {}, 3 + 2),
        ({"observation": "history", "window": 3}, {"observation": "signal"}, 1 + 2),
    ],
)
def test_what_a_team_receives(of_task, keywords, width):
    widths = set()

    def agent(seen):
        widths.add(seen.shape[1])
        return np.full(len(seen), 4)

    benchmark(lambda task: [agent, agent], tasks=[replace(SHARING, **of_task)], seeds=1, **keywords)
    assert widths == {width}


@pytest.mark.parametrize(
    ("learner", "task", "keywords", "expected"),
    [
        ("ppo", BITS, {}, ("history", 16, None, True)),
        ("ppo", BITS, {"last_action": False}, ("history", 16, None, False)),
        ("ppo", replace(BITS, observation="history", window=4), {}, ("history", 4, None, True)),
        ("ppo", BITS, {"observation": "signal", "clock": 3}, ("signal", 16, 3, True)),
        ("shared-ppo", SHARING, {"window": 2}, ("history", 2, 2, False)),
        ("shared-ppo", SHARING, {"clock": None}, ("history", 8, None, False)),
    ],
)
def test_what_a_learner_observes(learner, task, keywords, expected):
    [found] = planned_settings(learner, [task], **keywords)
    assert (found.observation, found.window, found.clock, found.last_action) == expected


@pytest.mark.parametrize("keywords", [{"last_action": True}, {"observation": "signal"}])
def test_a_keyword_that_a_learner_cannot_follow_gets_a_warning(keywords):
    with pytest.warns(SpecShareWarning, match=f"q-learning ignores {min(keywords)}"):
        planned_settings("q-learning", [SHARING], **keywords)


class WithoutNumbers(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()[:, :3]

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return seen[:, :3], *rest


def saved(envs, path):
    """A network that transmits when its second input is set, and is silent otherwise."""
    model = PPO("MlpPolicy", envs, n_steps=16, n_epochs=1, policy_kwargs={"net_arch": []}).learn(1)
    with torch.no_grad():
        model.policy.action_net.weight[4, 1] = model.policy.action_net.weight[0, 2] = 50
    model.save(path)
    return path


def shares(path, **keywords):
    return benchmark(path, tasks=[ID], seeds=1, **keywords).records[0]["result"]["shares"]


def test_a_zip_gets_the_clock_of_its_task(tmp_path):
    numbered = SharedPolicyVecEnv(ID, 2)
    for envs in (numbered, WithoutNumbers(numbered, Box(0, 1, (3,), np.float32))):
        first, second = shares(saved(envs, tmp_path / "mine.zip"))
        assert 0 < first == pytest.approx(second)  # Both transmit in the even slots.


def test_a_zip_with_user_numbers_and_no_clock_needs_the_keyword(tmp_path):
    path = saved(SharedPolicyVecEnv("default", 2, observation="signal"), tmp_path / "mine.zip")
    with pytest.raises(SpecShareError, match="clock=None"):
        shares(path)
    assert shares(path, clock=None) == pytest.approx([1, 0])
