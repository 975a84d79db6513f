"""One rule for arguments: a passed keyword, then the id or environment, then the default.

The table crosses each function and command with each kind of source and each observation keyword.
It compares the width of the observations that agents really receive with a hand-made count.
"""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pettingzoo
import pytest

import specshare
from doors import jax_deviator, jax_game
from specshare import sharing_v0
from specshare.sb3 import DeviatorVecEnv, SharedPolicyVecEnv
from specshare_env._tasks.specs import ObservationSpec

GAME = specshare.load_scenario("impatient")  # Two users with five levels each, and short episodes.
SHOWN = {"observation": "history", "window": 3, "clock": 4, "last_action": True}
BARE = {"observation": "signal", "window": 16, "clock": None, "last_action": False}
# Each source, and the settings that it brings. A name brings none.
SOURCES = {
    "name": (lambda: "impatient", {}),
    "id": (lambda: "ShareTwoEqual-v0", BARE | {"clock": 2}),
    "environment": (lambda: sharing_v0.parallel_env(GAME, **SHOWN), SHOWN),
    "task": (lambda: specshare.Task(GAME, None, 0, **SHOWN), SHOWN),
}
KEYWORDS = [
    {},
    {"observation": "history"},
    {"observation": "signal"},
    {"observation": "history", "window": 7},
    {"clock": 11},
    {"clock": None},
    {"last_action": True},
    {"last_action": False},
]


def width(settings):
    """The schedule of round-robin is one of two turns, one-hot."""
    bits = {"signal": 1, "history": settings["window"], "schedule": 1 + 2}[settings["observation"]]
    return bits + (settings["clock"] or 0) + 5 * settings["last_action"]


class Spy:
    """A silent agent that notes the widths of its observations. Its copies share the notes."""

    notes = {}

    def __init__(self):
        self.key = len(self.notes)
        self.notes[self.key] = set()

    def __call__(self, observations):
        self.notes[self.key].add(observations.shape[1])
        return np.zeros(len(observations), int)

    @property
    def width(self):
        (only,) = self.notes[self.key]
        return only


def spied(call):
    def run(source, **keywords):
        spy = Spy()
        call(source, spy, **keywords)
        return spy.width

    return run


def reset_width(env):
    observations = env.reset(seed=0)[0]
    return np.shape(observations["su_0"] if isinstance(observations, dict) else observations)[-1]


def aec_width(env):
    env.reset(seed=0)
    return len(env.observe("su_0"))


ROLES = {"user": 1, "opponents": "round-robin"}
# Each function that takes the keywords, as the width that its player receives.
WITH_KEYWORDS = {
    "parallel_env": lambda s, **k: reset_width(sharing_v0.parallel_env(s, **k)),
    "env": lambda s, **k: aec_width(sharing_v0.env(s, **k)),
    "vector_env": lambda s, **k: reset_width(sharing_v0.vector_env(s, 2, **k)),
    "jaxmarl_env": lambda s, **k: jax_game(s, **k).watcher.space.shape[0],
    "SharedPolicyVecEnv": lambda s, **k: SharedPolicyVecEnv(s, 2, **k).reset().shape[1] - 2,
    "DeviatorEnv": lambda s, **k: reset_width(specshare.DeviatorEnv(s, **ROLES, **k)),
    "DeviatorVectorEnv": lambda s, **k: reset_width(specshare.DeviatorVectorEnv(s, **ROLES, **k)),
    "gymnasium.make": lambda s, **k: reset_width(
        gymnasium.make("SpecShare/Deviator-v0", scenario=s, **ROLES, **k)
    ),
    "DeviatorVecEnv": lambda s, **k: DeviatorVecEnv(s, 2, **ROLES, **k).reset().shape[1],
    "gymnax_env": lambda s, **k: jax_deviator(s, **ROLES, **k).watcher.space.shape[0],
    "Task": lambda s, **k: reset_width(specshare.Task(s, seed=0, **ROLES, **k).make_env(2)),
    "Task for all": lambda s, **k: reset_width(specshare.Task(s, None, 0, **k).make_env(2)),
    "evaluate": spied(lambda s, spy, **k: specshare.evaluate(spy, s, episodes=2, **ROLES, **k)),
}
DEFAULTS = {"Task": {"observation": "schedule"}, "evaluate": {"observation": "schedule"}}


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize("function", WITH_KEYWORDS)
def test_a_keyword_beats_the_source_and_the_source_beats_the_default(function, kind):
    make, brought = SOURCES[kind]
    defaults = BARE | DEFAULTS.get(function, {})
    found = [WITH_KEYWORDS[function](make(), **keywords) for keywords in KEYWORDS]
    assert found == [width(defaults | brought | keywords) for keywords in KEYWORDS]


# Each function that plays a team, and takes no keywords for it.
WITH_A_TEAM = {
    "simulate": lambda s, team: specshare.simulate(s, team, episodes=2),
    "audit": specshare.audit,
    "score": lambda s, team: specshare.score(s, team, episodes=2),
    "extract": specshare.extract,
    "cross_play": lambda s, team: specshare.cross_play(s, [team], episodes=2),
    "plot_episode": lambda s, team: specshare.plot_episode(s, team, slots=2),
}


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize("function", WITH_A_TEAM)
def test_a_team_observes_what_the_source_shows(function, kind):
    make, brought = SOURCES[kind]
    spy = Spy()
    WITH_A_TEAM[function](make(), [spy, spy])
    assert spy.width == width(BARE | brought)


def test_extract_takes_the_keywords_too():
    spy = Spy()
    specshare.extract(SOURCES["environment"][0](), [spy, spy], clock=None, last_action=False)
    assert spy.width == 3


AGAINST_A_TEAM = {
    "DeviatorEnv": lambda s, team, **k: played(specshare.DeviatorEnv(s, 1, team, **k)),
    "Task": lambda s, team, **k: played(specshare.Task(s, 1, 0, team, **k).make_env(1)),
    "evaluate": lambda s, team, **k: specshare.evaluate(
        Spy(), s, 1, opponents=team, episodes=2, **k
    ),
    "from a function": lambda s, team, **k: played(
        specshare.DeviatorEnv(s, 1, lambda scenario: team, **k)
    ),
}


def played(env):
    env.reset(seed=0)
    env.step(env.action_space.sample())


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize("function", AGAINST_A_TEAM)
def test_opponents_keep_their_own_observation(function, kind):
    make, brought = SOURCES[kind]
    spy = Spy()
    AGAINST_A_TEAM[function](make(), [spy, spy], observation="history", window=9, clock=13)
    assert spy.width == width(BARE | brought)


class Built(Exception):
    """Stops a training once its network has an environment, with the width of its inputs."""


@pytest.fixture
def inputs_of(monkeypatch):
    """Run a call until stable-baselines3 starts to learn, and return its network's inputs."""

    def stop(model, *arguments, **keywords):
        raise Built(model.env.reset().shape[1])

    monkeypatch.setattr("stable_baselines3.PPO.learn", stop)

    def run(call, *arguments, **keywords):
        with pytest.raises(Built) as built:
            call(*arguments, **keywords)
        return built.value.args[0]

    return run


def flags_of(keywords):
    for key, value in keywords.items():
        if key == "last_action":
            yield "--last-action" if value else "--no-last-action"
        else:
            yield f"--{key}={value or 0}"


@pytest.mark.parametrize("kind", SOURCES)
def test_probe_and_its_command(kind, inputs_of, cli):
    make, brought = SOURCES[kind]
    if brought:  # PPO has no memory, so it is shown a history of the source's signals.
        brought = brought | {"observation": "history"}
    defaults = BARE | {"observation": "schedule"}
    for keywords in KEYWORDS:
        expected = width(defaults | brought | keywords)
        assert inputs_of(specshare.probe, make(), **ROLES, num_envs=2, **keywords) == expected
        if isinstance(make(), str):
            command = "probe", make(), "--user=1", "--opponents=round-robin", "--num-envs=2"
            assert inputs_of(cli, *command, *flags_of(keywords)) == expected


@pytest.mark.filterwarnings("ignore:.*last_action=True is dropped")
@pytest.mark.parametrize("kind", SOURCES)
def test_train_and_its_command(kind, inputs_of, cli):
    make, brought = SOURCES[kind]
    window = 3 if brought == SHOWN else 8  # The learner's default, unless there is a history.
    for keywords in ({}, {"window": 2}, {"clock": 5}, {"clock": None}):
        chosen = {"window": window, "clock": brought.get("clock")} | keywords
        expected = chosen["window"] + (chosen["clock"] or 0) + 2  # The user's number is last.
        assert inputs_of(specshare.train, make(), algo="shared-ppo", **keywords) == expected
        if isinstance(make(), str):
            command = "train", make(), "--algo=shared-ppo"
            assert inputs_of(cli, *command, *flags_of(keywords)) == expected


@pytest.mark.parametrize("kind", SOURCES)
def test_a_deviator_that_remembers_the_whole_history_needs_nothing_more(kind):
    source = SOURCES[kind][0]()
    found = specshare.probe(source, **ROLES, algo="history-tree", steps=20_000, episodes=8)
    assert found.saw == ObservationSpec().in_words()


def test_train_says_that_it_drops_the_last_action(inputs_of):
    with pytest.warns(specshare.SpecShareWarning, match="last_action=True is dropped"):
        inputs_of(specshare.train, SOURCES["environment"][0](), algo="shared-ppo")


@pytest.mark.parametrize(("source", "clock"), [("impatient", 2), ("ShareThreeEqual-v0", 3)])
def test_a_learners_own_clock_is_the_last_resort_and_can_be_switched_off(source, clock):
    brief = {"algo": "lola", "steps": 1}
    assert specshare.train(source, **brief).settings.clock == clock
    assert specshare.train(source, **brief, clock=None).settings.clock is None


@pytest.mark.parametrize("kind", SOURCES)
def test_a_sweep_and_a_frontier_show_their_learners_the_same(kind, monkeypatch):
    make, brought = SOURCES[kind]
    widths = []

    def stop(model, *arguments, **keywords):
        widths.append(model.env.reset().shape[1])
        raise Built

    monkeypatch.setattr("stable_baselines3.PPO.learn", stop)
    plan = {"scenarios": [make()], "learners": ["ppo"], "seeds": 1, "users": [1]}
    specshare.sweep(plan, workers=1)
    with pytest.raises(specshare.SpecShareError, match="Built"):
        specshare.frontier(make(), values=[0.5, 0.6], seeds=1, line_points=2)
    index_schedule = 1 + 2 * 2
    expected = width(brought | {"observation": "history"}) if brought else index_schedule
    assert widths == [expected] * 3


@pytest.mark.parametrize("key", ["mishear", "rayleigh", "equal_spaces"])
def test_the_other_settings_can_be_switched_off_too(key):
    keys = {"gains": [[1, 2], [2, 1]], "power_levels": [[0, 4, 9], [0, 9]]}

    def trace(env):
        env.reset(seed=0)
        steps = [env.step({"su_0": 2, "su_1": 0})[:2] for _ in range(20)]
        return repr(steps), env.action_space("su_1").n

    plain = trace(sharing_v0.parallel_env(keys))
    source = sharing_v0.parallel_env(keys, **{key: 0.3 if key == "mishear" else True})
    assert trace(sharing_v0.parallel_env(source)) == trace(source) != plain
    assert (
        trace(sharing_v0.parallel_env(source, **{key: 0 if key == "mishear" else False})) == plain
    )


def test_simulate_and_design_take_a_mishear_of_zero():
    noisy = sharing_v0.parallel_env("default", mishear=0.05)
    assert specshare.simulate(noisy, episodes=64).shares.sum() < 0.9
    assert specshare.simulate(noisy, episodes=64, mishear=0).shares.sum() == pytest.approx(1)
    assert "healing" not in specshare.design(noisy, mishear=0).policies


def test_the_released_defaults_that_the_marker_stands_for():
    env = specshare.DeviatorEnv()
    assert (env.user, type(env.opponents), env.max_cycles) == (0, specshare.IndexPolicy, 200)
    assert sharing_v0.parallel_env().max_cycles == sharing_v0.vector_env().max_cycles == 200
    task = specshare.Task("default", 0, 0)
    assert (task.opponents, task.observation, task.window) == ("index", "schedule", 16)
    assert (task.clock, task.last_action) == (None, False)


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="PettingZoo has no registry yet")
@pytest.mark.parametrize("kind", ["parallel", "aec"])
def test_pettingzoos_registry_follows_the_rule(kind):
    def length(**keywords):
        return pettingzoo.make(kind, "specshare/sharing-v0", **keywords).max_cycles

    assert [length(), length(max_cycles=7), length(max_cycles=-1)] == [200, 7, None]
    assert length(scenario=sharing_v0.parallel_env(max_cycles=9)) == 9


def test_probe_finishes_a_run_that_was_interrupted_before_it_was_scored(tmp_path):
    keywords = {"algo": "history-tree", "steps": 20_000, "episodes": 8, "out": tmp_path / "run"}
    first = specshare.probe("impatient", 1, **keywords)
    with pytest.raises(specshare.SpecShareError, match="already exists"):
        specshare.probe("impatient", 1, **keywords)

    file = tmp_path / "run" / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"result": {}}))
    with pytest.raises(specshare.SpecShareError, match="already exists"):
        specshare.probe("impatient", 1, **keywords, seed=1)
    assert specshare.probe("impatient", 1, **keywords, progress=pytest.fail) == first
    assert specshare.load_run(tmp_path / "run").result["gain"] == first.gain


def test_one_import_offers_every_public_name_and_loads_no_heavy_library():
    for name in ("specshare_env", "specshare_baselines", "specshare_training"):
        package = sys.modules[name]
        assert all(getattr(specshare, one) is getattr(package, one) for one in package.__all__)
        assert set(package.__all__) <= set(specshare.__all__)
    assert specshare.sb3 is sys.modules["specshare_training.sb3"]

    program = (
        "import sys, gymnasium; gymnasium.make('specshare:SpecShare/Deviator-v0');"
        "assert not {'torch', 'jax', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_pickles_and_specs_from_before_the_folders_moved_still_load():
    stored = Path(__file__).parents[1] / "stored"
    task, agent = pickle.loads((stored / "pickles-5.pkl").read_bytes())
    assert task == specshare.Task("default", 1, 3, "round-robin", "history", 4)
    assert [agent.act([0]) for _ in range(2)] == [4, 0]
    for text, user in zip(json.loads((stored / "specs-5.json").read_text()), (0, 1), strict=True):
        spec = gymnasium.envs.registration.EnvSpec.from_json(text)
        assert gymnasium.make(spec).unwrapped.user == user


@pytest.mark.parametrize("key", ["start", "Plays", "sucessors"])
def test_a_policy_file_with_an_unknown_key_is_rejected(key, tmp_path):
    path = tmp_path / "policy.json"
    specshare.FinitePolicy([[4, 0]], [[0, 0]]).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: 2}))
    with pytest.raises(specshare.SpecShareError, match=f"Unknown key .*{key}"):
        specshare.FinitePolicy.load(path)
