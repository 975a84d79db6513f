"""A task's id, or an environment made from it, goes wherever a scenario does."""

import inspect
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

import specshare_baselines as baselines
import specshare_training as training
from specshare_env import Game, SpecShareError, SpecShareWarning, load_scenario, sharing_v0
from specshare_training.sb3 import DeviatorVecEnv

ID = "SpecShare/ForgiveEasy-v1"
OBEY, BEST = 0.317, 0.329  # Against its own opponents. Against the index policy both are over 0.4.
SPELLINGS = {
    "id": lambda: ID,
    "prefixed": lambda: f"specshare_env:{ID}",
    "env": lambda: gymnasium.make(ID),
    "batch": lambda: gymnasium.make_vec(ID, 2),
    "list of envs": lambda: gymnasium.make_vec(ID, 2, vectorization_mode="sync"),
    "sb3": lambda: DeviatorVecEnv(ID, 2),
}


def silent(seen):
    assert seen.shape[1] == 1
    return np.zeros(len(seen), dtype=int)


@pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)
def test_it_brings_its_user_its_opponents_and_the_bit(spelling):
    task = spelling()
    found = training.evaluate(silent, task, episodes=16)
    assert (found.user, found.obey) == (1, pytest.approx(OBEY, abs=1e-3))
    assert baselines.audit(task).users[1].best.low == pytest.approx(BEST, abs=1e-3)
    responding = baselines.simulate(task, baselines.best_response(task))
    assert responding.shares[1] == pytest.approx(BEST, abs=0.01)
    assert training.score(task, episodes=16).shares[1] == pytest.approx(OBEY, abs=1e-3)
    assert baselines.DeviatorEnv(task).user == baselines.PolicyAgent(task).user == 1
    assert training.Task(task, 1, 0).opponents == "punish-forgive:3"
    assert sharing_v0.parallel_env(task).scenario == load_scenario(ID)
    assert Game(task).max_payoffs.tolist() == load_scenario(ID).game.max_payoffs.tolist()
    assert baselines.check(task).holds == baselines.check(load_scenario(ID)).holds


def test_an_environment_brings_its_view():
    env = gymnasium.make(ID, observation="history", window=3, last_action=True)
    found = training.evaluate(lambda seen: [0] * len(seen), env, episodes=16)
    assert found.saw == "the last 3 bits and its own last level"
    assert training.probe(env, algo="ppo", steps=256, episodes=16).saw == found.saw
    assert training.Task(env, 1, 0).make_env(2).single_observation_space == env.observation_space

    own = training.probe(env, algo="history-tree", steps=20_000, episodes=16)
    assert own.saw == "one bit a slot alone"


def test_an_agent_that_is_not_reset_with_its_environment_warns():
    agent = baselines.PolicyAgent(sharing_v0.env("default", max_cycles=3), 0)
    for _ in range(2):
        agent.reset()
        for _ in range(4):  # The fourth answers the episode's last observation.
            agent.act([0])
    with pytest.warns(SpecShareWarning, match="ended after 3 slots.*reset"):
        agent.act([0])


@pytest.mark.usefixtures("no_reference_rows")
def test_an_entrys_own_error_is_not_hidden_behind_the_track():
    def entry(task):
        return lambda scenario: {}["typo"]

    task = training.Task("default", None, 0)
    (failure,) = training.benchmark(entry, tasks=[task], seeds=1).failures
    assert "KeyError('typo')" in failure["error"]


@pytest.mark.parametrize(
    "call",
    [
        lambda: training.evaluate(silent, ID, 0),
        lambda: training.evaluate(silent, gymnasium.make(ID), opponents="index"),
        lambda: training.probe(ID, opponents="index", algo="history-tree"),
        lambda: baselines.DeviatorEnv(ID, user=0),
        lambda: baselines.audit(ID, "index"),
        lambda: DeviatorVecEnv(ID, opponents="index"),
        lambda: training.sweep({"scenarios": [ID], "learners": ["dqn"], "users": [0]}),
    ],
)
def test_other_ones_as_well_are_refused(call):
    with pytest.raises(SpecShareError, match="has its own"):
        call()


def test_a_tasks_bare_scenario_warns_of_its_other_opponents():
    env = gymnasium.make(ID).unwrapped
    with pytest.warns(SpecShareWarning, match="they follow punish-forgive:3"):
        training.evaluate(silent, env.scenario, env.user, observation="signal", episodes=16)


def test_mistakes_name_the_fix():
    with pytest.raises(SpecShareError, match="TurnsEasy-v1"):
        load_scenario("SpecShare/TurnEasy-v1")
    with pytest.raises(SpecShareError, match="Say which user"):
        training.probe("default")
    with pytest.raises(SpecShareError, match="Turns or an Overshoot"):
        training.frontier(ID)


def test_the_index_policy_takes_a_scenario():
    own, named = baselines.IndexPolicy("hidden-user"), baselines.make_policy("index", "hidden-user")
    for name in inspect.signature(baselines.IndexPolicy).parameters:
        assert np.array_equal(getattr(own, name), getattr(named, name))


def test_the_sb3_batch_of_a_task_ends_with_scores():
    envs = DeviatorVecEnv(ID, 3)
    envs.reset()
    infos = [envs.step(np.zeros(3, dtype=int))[3] for _ in range(100)]
    assert [info["score"] < 0 for info in infos[-1]] == [True] * 3


def test_the_commands_take_an_id(cli):
    (found,) = cli("probe", ID, "--algo", "history-tree", "--steps", 200_000, "--json")["probes"]
    assert found["obey"] + found["gain"] == pytest.approx(BEST, abs=0.005)
    assert cli("audit", ID, "--json")["policy"] == "punish-forgive:3"
    assert "holds" in cli("check", ID, "--json")
    assert "has its own user" in cli("probe", ID, "--user", 0, status=2)
    (stock,) = cli("probe", ID, "--steps", 4096, "--episodes", 16, "--json")["probes"]
    assert stock["saw"] == "the last 16 bits alone"


@pytest.mark.long
def test_an_entry_for_the_wrong_track_gets_one_message(cli):
    Path("mine.py").write_text("def loud(task):\n    return lambda bits: [4] * len(bits)\n")
    options = ["--suite", "v3", "--track", "sharing", "--seeds", 1, "--workers", 1]
    said = cli("benchmark", "mine.py:loud", *options, status=1)
    assert said.count("--track bits") == 1
    assert "and 4 more" in said
    assert "The current one is v4" in said

    def jams(task):
        return baselines.make_policy("top-power", task.scenario)

    (failure,) = training.benchmark(jams, tasks=[ID], seeds=1).failures
    assert "--track sharing" in failure["error"]


def test_a_broken_entry_warns_and_its_printed_results_say_so():
    def broken(task):
        return lambda bits: 4 * (bits == 0)

    with pytest.warns(SpecShareWarning, match=r"(?s)jobs failed.*as shape \(8192,\)"):
        results = training.benchmark(broken, tasks=[ID], seeds=1)
    lines = str(results).splitlines()
    assert lines[-1].startswith("Failed: broken on ForgiveEasy-v1")
    assert ["best-response", "(reference)", "-", "1.000"] in [line.split()[:4] for line in lines]


@pytest.mark.usefixtures("few_episodes")
def test_the_command_benchmarks_one_task(cli):
    options = ["--task", ID, "--seeds", 1, "--workers", 1]
    records = cli("benchmark", "history-tree", *options, "--json")["records"]
    assert {record["scenario"] for record in records} == {"ForgiveEasy-v1"}
    assert records[0]["score"] > 0.9
    assert "Drop --generate" in cli("benchmark", *options, "--generate", 1, status=2)


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_stable_baselines3_trains_on_a_task_with_its_view():
    def entry(task):
        return PPO("MlpPolicy", DeviatorVecEnv(task, 4), n_steps=16).learn(64)

    view = {"observation": "history", "window": 3, "last_action": True}
    results = training.benchmark(entry, tasks=[ID], seeds=1, **view)
    assert not results.failures
    assert results.records[0]["slots"] == 64
