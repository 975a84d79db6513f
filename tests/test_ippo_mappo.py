"""The IPPO and MAPPO example: its parts against hand calculations, and what it learns."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import specshare

EXAMPLE = Path(__file__).parents[1] / "examples" / "recurrent_ippo_mappo.py"
ppo = SimpleNamespace(**runpy.run_path(EXAMPLE))

TASK = specshare.Task("ShareTwoEqual-v0", user=None, seed=0, suite="v5")
# Small batches and larger steps let the tests learn from 1% of the budget.
SMALL = {"num_envs": 64, "episode_slots": 16, "minibatches": 2}
IPPO = ppo.IPPO._replace(**SMALL)
MAPPO = ppo.MAPPO._replace(**SMALL, learning_rate=0.02, entropy_coef=0.03)
SLOTS = 100 * 64 * 16
TOP_LEVEL = 4


def play(team, slots=40, episodes=200):
    """The levels and the normalised rewards of fresh episodes, both (slots, episodes, users)."""
    rng = np.random.default_rng(1)
    env = TASK.make_env(episodes)
    observations, _ = env.reset(seed=1)
    memories = [np.tile(agent.initial_state, (episodes, 1)) for agent in team]
    played = []
    for _ in range(slots):
        levels = np.zeros((episodes, len(team)), int)
        for user, agent in enumerate(team):
            probabilities, memories[user] = agent.step(observations[:, user], memories[user])
            levels[:, user] = (np.cumsum(probabilities, axis=1) > rng.random((episodes, 1))).argmax(
                1
            )
        observations, rewards, *_ = env.step(levels)
        played.append((levels, rewards / TASK.scenario.game.max_payoffs))
    return map(np.array, zip(*played, strict=True))


@pytest.fixture(scope="module")
def mappo_params():
    return ppo.train(TASK, MAPPO, SLOTS)


def test_mappo_learns_to_take_turns(mappo_params):
    levels, rewards = play(ppo.make_team(mappo_params))
    transmits = levels > 0
    assert (transmits.sum(axis=2) == 1).mean() > 0.9
    assert (transmits[1:] != transmits[:-1]).mean() > 0.9
    assert rewards.mean(axis=(0, 1)) == pytest.approx([0.5, 0.5], abs=0.05)


def test_ippo_learns_to_jam_and_its_logged_nash_conv_falls(capsys):
    levels_before, _ = play(ppo.make_team(ppo.train(TASK, IPPO, slots=0)))
    levels_after, _ = play(ppo.train_and_audit(TASK, IPPO, SLOTS, audit_every=SLOTS))
    assert (levels_before == TOP_LEVEL).mean() < 0.3
    assert (levels_after == TOP_LEVEL).mean() > 0.9

    first, last = re.findall(r"NashConv (\S+) to (\S+)", capsys.readouterr().out)
    assert float(first[0]) > 0.2
    assert float(last[1]) < 0.05


@pytest.mark.long
def test_mappo_enters_the_benchmark_and_uses_the_whole_budget(tmp_path, no_reference_rows):
    results = specshare.benchmark(f"{EXAMPLE}:mappo", tmp_path, tasks=[TASK], seeds=1)
    (record,) = [record for record in results.records if record["entry"].endswith("mappo")]
    assert (record["slots"], record["slot_count"]) == (TASK.budget, "counted")
    assert record["result"]["shares"] == pytest.approx([0.5, 0.5], abs=0.05)


def test_the_team_plays_the_policy_that_was_trained(mappo_params):
    """Perturbed weights make the policy random, and dependent on its memory."""
    rng = np.random.default_rng(0)
    params = jax.tree.map(lambda array: rng.normal(0, 0.5, array.shape).astype("f4"), mappo_params)
    batch, _ = ppo.collect(TASK.make_env(64, max_cycles=16), params, rng, 1, MAPPO)
    for user, agent in enumerate(ppo.make_team(params)):
        memory = np.tile(agent.initial_state, (64, 1))
        for slot in range(16):
            probabilities, memory = agent.step(batch.observations[slot, 0].T, memory)
            chosen = np.asarray(probabilities)[np.arange(64), batch.actions[slot, user]]
            assert np.log(chosen) == pytest.approx(batch.log_probs[slot, user], abs=1e-4)


def test_the_critic_learns_the_value_of_an_endless_game(mappo_params):
    """If truncation counted as termination, the last slots would be worth far less."""
    env = TASK.make_env(64, max_cycles=16)
    batch, _ = ppo.collect(env, mappo_params, np.random.default_rng(0), 1, MAPPO)
    # In steady turns, the user who transmits has the average a = 0.8 * (0.8 * a + 0.2) = 4 / 9.
    assert batch.returns[-1].mean() == pytest.approx(1 - 4 / 9, abs=0.05)
    assert (batch.returns - batch.advantages)[-1].mean() == pytest.approx(1 - 4 / 9, abs=0.05)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0, 0.99), st.floats(0, 1))
def test_advantages_are_the_weighted_mean_of_n_step_advantages(seed, discount, trace):
    rng = np.random.default_rng(seed)
    rewards, values = rng.random(5), rng.random(6)
    found = ppo.generalised_advantages(rewards, values[:-1], values[-1], discount, trace)
    for slot in range(5):
        lengths = range(1, 6 - slot)
        returns = [
            discount ** np.arange(n) @ rewards[slot : slot + n] + discount**n * values[slot + n]
            for n in lengths
        ]
        weights = [(1 - trace) * trace ** (n - 1) for n in lengths[:-1]]
        expected = np.dot([*weights, 1 - sum(weights)], returns) - values[slot]
        assert found[slot] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("ratio", "advantage", "objective"),
    [(1.5, 2, 2.4), (1.5, -2, -3), (0.5, 2, 1), (0.5, -2, -1.6), (1.1, 2, 2.2)],
)
def test_the_objective_is_clipped_only_where_that_lowers_it(ratio, advantage, objective):
    found = ppo.clipped_objective(np.log(0.4 * ratio), np.log(0.4), advantage, clip_range=0.2)
    assert found == pytest.approx(objective, abs=1e-5)


def test_actions_are_drawn_with_the_policys_probabilities():
    probabilities = np.array([[0.1, 0.2, 0.7], [0.6, 0.3, 0.1]])
    logits = np.repeat(np.log(probabilities)[:, :, None] + 200, 20_000, axis=2).astype("f4")
    actions, _ = ppo.sample(np.random.default_rng(0), logits)
    frequencies = [np.bincount(row) / 20_000 for row in actions]
    assert np.array(frequencies) == pytest.approx(probabilities, abs=0.015)
