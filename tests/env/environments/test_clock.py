import gymnasium
import numpy as np
import pytest

from specshare_baselines import audit, window_policy
from specshare_env import SpecShareError, sharing_v0

VIEW = {"observation": "history", "window": 2, "clock": 3}
# Jamming raises distress in every slot.
EXPECTED = [[0, 0, 1, 0, 0], [1, 0, 0, 1, 0], [1, 1, 0, 0, 1], [1, 1, 1, 0, 0], [1, 1, 0, 1, 0]]


def forms():
    rival = {"id": "SpecShare/Deviator-v0", "opponents": "top-power", **VIEW}
    yield sharing_v0.parallel_env(**VIEW), {"su_0": 4, "su_1": 4}, lambda seen: seen["su_1"]
    yield sharing_v0.vector_env(num_envs=2, **VIEW), np.full((2, 2), 4), lambda seen: seen[1, 1]
    yield gymnasium.make(**rival), 4, lambda seen: seen
    yield gymnasium.make_vec(num_envs=2, **rival), np.full(2, 4), lambda seen: seen[1]


def test_every_form_shows_the_same_window_and_clock():
    for env, action, pick in forms():
        for _ in range(2):
            seen = [env.reset(seed=0)[0]] + [env.step(action)[0] for _ in range(4)]
            assert [pick(one).tolist() for one in seen] == EXPECTED
    turns = sharing_v0.env(**VIEW)
    turns.reset(seed=0)
    for expected in np.repeat(EXPECTED, 2, axis=0):
        assert turns.last()[0].tolist() == expected.tolist()
        turns.step(4)


def test_the_clock_comes_after_the_schedule():
    plain, timed = (
        gymnasium.make("SpecShare/Deviator-v0", observation="schedule", clock=clock).reset(seed=0)[
            0
        ]
        for clock in (None, 2)
    )
    assert timed.tolist() == [*plain.tolist(), 1, 0]


@pytest.mark.parametrize("clock", [0, 2.5, True])
def test_a_period_is_a_whole_number(clock):
    with pytest.raises(SpecShareError, match="clock"):
        sharing_v0.parallel_env(clock=clock)


@pytest.mark.parametrize(("window", "clock"), [(1, 2), (3, 2), (2, 5), (4, 1)])
def test_a_window_policy_sees_what_the_environment_shows(window, clock):
    policy = window_policy("default", window, lambda user, seen: seen[:, 0] > 0, clock=clock)
    env = sharing_v0.parallel_env(observation="history", window=window, clock=clock)
    seen, state, rng = env.reset(seed=1)[0], policy.start()[:, None], np.random.default_rng(0)
    for level in rng.choice([0, 4], 30):
        assert policy.features(state)[:, 0].tolist() == seen["su_0"].tolist()
        seen = env.step({"su_0": level, "su_1": level})[0]
        state = policy.advance(state, seen["su_0"][:1] > 0)


def test_a_clock_can_take_turns():
    policy = window_policy("default", 2, lambda user, seen: 4 * seen[:, 2 + user], clock=2)
    assert audit("default", policy).users[0].obey == pytest.approx([1 / 1.9] * 2)
    with pytest.raises(SpecShareError, match="audited exactly"):
        window_policy("default", 16, print, clock=2)
