"""The deviator's environments when users mishear, against the multi-agent game."""

import gymnasium
import numpy as np
import pytest

import specshare
from doors import jax_deviator

RATE = 0.2
COPIES = 4000
# User 0 transmits unless it has just heard distress. The deviator, user 1, always keeps silent.
SHY = specshare.FinitePolicy([[4, 0], [0, 0]], [[0, 1], [0, 1]])
ROLES = {"scenario": "default", "user": 1, "opponents": SHY, "mishear": RATE}
# By hand: the first slot raises a false alarm with probability 0.1.
HEARS_DISTRESS = 0.1 * (1 - RATE) + 0.9 * RATE
# Both hear distress if the bit is raised and neither errs, or it is not and both do.
BOTH_HEAR = 0.1 * (1 - RATE) ** 2 + 0.9 * RATE**2
ALONE = specshare.load_scenario("default").game.max_payoffs[1]


def shy_agent(observations):
    return 4 * (observations[:, 0] == 0)


def in_a_batch(**roles):
    env = specshare.DeviatorVectorEnv(num_envs=COPIES, **roles)
    env.reset(seed=0)
    observations = env.step(np.zeros(COPIES, int))[0]
    return observations, env.step(np.full(COPIES, 4))[1]


def one_at_a_time(**roles):
    env = gymnasium.make("SpecShare/Deviator-v0", **roles).unwrapped
    env.reset(seed=0)
    steps = [(env.reset(), env.step(0)[0], env.step(4)[1])[1:] for _ in range(COPIES)]
    return tuple(map(np.array, zip(*steps, strict=True)))


def in_jax(scenario, **roles):
    import jax

    env = jax_deviator(scenario, **roles)

    def episode(key):
        first, second = jax.random.split(key)
        state, _ = env.step(env.reset(), 0, *env.noise_from(first))
        return env.observe(state), env.step(state, 4, *env.noise_from(second))[1]

    return map(np.asarray, jax.jit(jax.vmap(episode))(jax.random.split(jax.random.key(0), COPIES)))


@pytest.mark.parametrize(
    ("play", "changes"),
    [
        (in_a_batch, {"observation": "schedule"}),
        (one_at_a_time, {"observation": "schedule"}),
        (in_jax, {"observation": "schedule"}),
        (in_a_batch, {"opponents": [shy_agent, shy_agent]}),
    ],
)
def test_each_user_hears_its_own_bit(play, changes):
    observations, rewards = play(**ROLES | changes)
    deviator_heard = observations[:, 0] == 1
    opponent_heard = np.isclose(rewards, ALONE)  # It kept silent in the second slot.
    assert deviator_heard.mean() == pytest.approx(HEARS_DISTRESS, abs=0.025)
    assert opponent_heard.mean() == pytest.approx(HEARS_DISTRESS, abs=0.025)
    assert (deviator_heard & opponent_heard).mean() == pytest.approx(BOTH_HEAR, abs=0.02)
    if "observation" in changes:  # The schedule is the one that the deviator's own bits imply.
        assert np.array_equal(observations[:, 2] == 1, deviator_heard)


def test_the_index_policy_mishears_alike_in_numpy_and_in_jax():
    roles = ROLES | {"opponents": "index", "scenario": "unfair-target"}
    assert np.mean(list(in_jax(**roles))[1]) == pytest.approx(
        in_a_batch(**roles)[1].mean(), abs=0.08
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda task: gymnasium.make(task, mishear=0.1),
        lambda task: gymnasium.make_vec(task, 2, mishear=0.1),
        lambda task: jax_deviator(task, mishear=0.1),
        lambda task: specshare.DeviatorEnv(gymnasium.make(task), mishear=0.1),
        lambda task: specshare.probe(task, algo="history-tree", mishear=0.1),
        lambda task: specshare.evaluate(shy_agent, task, mishear=0.1),
        lambda task: specshare.Task(task, 1, 0).make_env(2, mishear=0.1),
    ],
)
def test_a_task_stays_fixed(call):
    with pytest.raises(specshare.SpecShareError, match="is fixed"):
        call("SpecShare/ForgiveEasy-v1")


def test_evaluate_plays_the_same_game_as_simulate():
    """The deviator answers the bit that it heard, so the true bit would give it another value."""
    roles = ROLES | {"observation": "signal", "scenario": "impatient"}

    def bold(observations):
        return 4 * (observations[:, 0] == 1)

    found = specshare.evaluate(bold, **roles, episodes=20_000)
    played = specshare.simulate("impatient", [shy_agent, bold], mishear=RATE, episodes=20_000)
    assert found.obey + found.gain == pytest.approx(played.shares[1], abs=0.004)
    audited = specshare.audit("impatient", SHY, mishear=RATE).users[1]
    assert found.certified_gain == audited.gain
    assert found.gain_interval.low < found.certified_gain.high
    assert "Mishear" in str(found)


@pytest.mark.parametrize("opponents", ["index", "round-robin"])
def test_a_deviator_that_follows_its_own_schedule_gains_nothing(opponents):
    turn_of_user_one = 2  # After the bit come the turns, one-hot.
    found = specshare.evaluate(
        lambda observations: 4 * (observations[:, turn_of_user_one] == 1),
        "default",
        1,
        opponents=opponents,
        mishear=RATE,
        episodes=512,
    )
    assert found.obeys
    assert abs(found.gain) < 0.02
    assert (found.certified_gain is None) == (opponents == "index")


def test_a_probe_learns_against_users_who_mishear_and_stays_under_the_bound(cli):
    command = (
        "probe",
        "impatient",
        "--user=1",
        "--opponents=punish-forgive:1",
        "--algo=history-tree",
    )
    (found,) = cli(*command, "--steps=100000", "--mishear=0.1", "--out=run", "--json")["probes"]
    assert found["mishear"] == 0.1
    assert found["verdict"] == "profitable"
    low, high = found["certified_gain"]
    assert 0.9 * low < found["gain"]
    assert found["gain_interval"][0] <= high

    assert cli("evaluate", "run", "--json")["gain"] == found["gain"]
    assert cli("evaluate", "run", "--mishear=0", "--json")["obey"] != found["obey"]
    audited = cli("audit", "impatient", "--policy=punish-forgive:1", "--mishear=0.1", "--json")
    assert audited["users"][1]["gain"] == [low, high]
