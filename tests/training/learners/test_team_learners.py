"""`team` and `hardened`: their parts against plain loops, and that they learn."""

import numpy as np
import pytest

from specshare_baselines import audit
from specshare_env import SpecShareError, load_scenario, sharing_v0
from specshare_training import load_run, train
from specshare_training._learners.teams import gradients
from specshare_training._learners.teams.network import agent_of

ROUND_ROBIN_NASH_CONV = audit("default", "round-robin").nash_conv.low


def test_advantages_are_the_discounted_sums_of_the_surprises():
    rng = np.random.default_rng(0)
    rewards, values = rng.random((2, 5, 1, 1)).astype(np.float32)
    found, _ = gradients.advantages(rewards, values, discount=0.5, trace=0.4)
    totals = 2 * values.ravel()
    surprises = rewards.ravel()[:-1] + 0.5 * totals[1:] - totals[:-1]
    expected = [sum(0.2**k * x for k, x in enumerate(surprises[slot:])) for slot in range(5)]
    assert np.ravel(found) == pytest.approx(expected, abs=1e-5)


@pytest.fixture(scope="module")
def team_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("team") / "run"
    unequal = load_scenario("default").replace(power_levels=[[4, 9], [2, 4, 6, 9]])
    return train(unequal, algo="team", steps=200_000, out=folder), folder


def test_team_learns_turns_that_a_cheat_can_exploit(team_run):
    run, _ = team_run
    assert run.result["efficiency"] > 0.99
    assert run.result["worst_share"] > 0.4
    assert run.result["nash_conv"] > 0.05
    assert run.result["nash_conv_kind"] == "estimated"
    assert run.result["certified_nash_conv"] is None
    assert "estimated" in repr(run)
    assert run.curve[0][1] < 0.9 < run.curve[-1][1]
    assert 199_000 < run.slots <= 200_000


def test_a_stored_team_plays_its_automaton_in_pettingzoo(team_run):
    run = load_run(team_run[1])
    env = sharing_v0.parallel_env(run.scenario, clock=2, equal_spaces=True, max_cycles=60)
    agents = [agent_of(run.models[0], user) for user in range(2)]
    memories = [agent.initial_state[None] for agent in agents]
    seen, _ = env.reset(seed=0)
    state = 0
    while env.agents:
        levels = [0, 0]
        for user, agent in enumerate(agents):
            (levels[user],), memories[user] = agent.step(seen[f"su_{user}"][None], memories[user])
        assert np.minimum(levels, [2, 4]).tolist() == run.policy.plays[state].tolist()
        seen, *_ = env.step(dict(zip(env.agents, levels, strict=True)))
        state = run.policy.successors[state, int(seen["su_0"][0])]


def test_a_damaged_network_is_refused(team_run, tmp_path):
    run, _ = team_run
    run.save(tmp_path / "run")
    [path] = (tmp_path / "run").glob("*.npz")
    network = run.models[0]
    np.savez(path, **network._replace(heads=network.heads * np.nan)._asdict())
    with pytest.raises(SpecShareError, match="damaged"):
        load_run(tmp_path / "run")


@pytest.mark.long
def test_hardened_keeps_the_turns_and_removes_most_of_the_gain():
    run = train("default", algo="hardened")
    assert run.result["efficiency"] > 0.85
    assert run.result["nash_conv"] < ROUND_ROBIN_NASH_CONV / 3
    assert 9_999_000 < run.slots <= 10_000_000


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"num_envs": 5}, "num_envs to at least 6"),
        ({"steps": 100}, "Raise steps"),
        ({"episode_slots": 1}, "at least 2"),
        ({"hyperparameters": {"price": -1}}, "price must be"),
    ],
)
def test_settings_that_cannot_learn_are_refused(settings, advice):
    with pytest.raises(SpecShareError, match=advice):
        train("three-users", algo="hardened", **settings)
