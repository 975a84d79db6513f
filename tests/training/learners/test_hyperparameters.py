"""Every update learns, and every value reaches the learner as it was meant."""

import json

import pytest
import torch

from doors import make_settings
from specshare_env import SpecShareError, SpecShareWarning, load_scenario
from specshare_training import Task, load_run, probe, sweep, train
from specshare_training._benchmark.entrants import deviator_job
from specshare_training._benchmark.sweep import plan_jobs

TINY = {"num_envs": 8, "hyperparameters": {"n_steps": 8, "batch_size": 64, "n_epochs": 1}}


@pytest.fixture
def rates(monkeypatch):
    """The learning rate of each step that any optimiser takes."""
    seen, step = [], torch.optim.Adam.step

    def noting(self, *arguments):
        seen.append(self.param_groups[0]["lr"])
        return step(self, *arguments)

    monkeypatch.setattr(torch.optim.Adam, "step", noting)
    return seen


@pytest.mark.parametrize(
    ("steps", "expected"), [(1, [3]), (64, [3]), (192, [3, 2, 1]), (129, [3, 2, 1])]
)
@pytest.mark.parametrize("rate", [3e-3, lambda remaining: 3e-3 * remaining])
def test_the_rate_starts_whole_and_never_reaches_zero(rates, steps, expected, rate):
    chosen = TINY["hyperparameters"] | {"learning_rate": rate}
    probe("default", 1, steps=steps, episodes=2, num_envs=8, hyperparameters=chosen)
    assert rates == pytest.approx([1e-3 * x for x in expected])


@pytest.mark.parametrize("algo", ["independent-ppo", "shared-ppo"])
@pytest.mark.usefixtures("few_episodes")
def test_so_it_does_in_self_play(rates, algo):
    train("default", algo=algo, steps=192, window=1, **TINY)
    assert rates == pytest.approx([3e-3, 3e-3, 2e-3, 2e-3, 1e-3, 1e-3])


def test_a_learner_that_never_learned_gets_no_verdict():
    with pytest.raises(SpecShareError, match="would make no update"):
        probe("overshoot", 1, algo="dqn", steps=4096, progress=pytest.fail)
    with pytest.raises(SpecShareError, match="left the network as it began"):
        probe("overshoot", 1, steps=1, hyperparameters={"learning_rate": lambda remaining: 0.0})


@pytest.mark.usefixtures("few_episodes")
def test_few_updates_are_mentioned(capsys, cli):
    with pytest.warns(SpecShareWarning, match="ppo made only 2 updates"):
        probe("default", 1, steps=128, episodes=2, **TINY)
    plan = {"scenarios": ["default"], "users": [1], "seeds": 1, "learners": [{"steps": 1, **TINY}]}
    with pytest.warns(SpecShareWarning, match="ppo, schedule: ppo made only 1 update"):
        assert "only 1 update" in sweep(plan).records[0]["warnings"][0]


SPELLED = {
    "normalize_advantage": ("no", False),
    "use_sde": ("off", False),
    "target_kl": ("None", None),
    "n_steps": ("1e2", 100),
    "batch_size": ("1_024", 1024),
    "ent_coef": ("0,02", 0.02),
    "policy_kwargs": (
        {"ortho_init": "No", "net_arch": ["8.0"]},
        {"ortho_init": False, "net_arch": [8]},
    ),
}


@pytest.mark.parametrize("suffix", ["json", "yaml"])
def test_spellings_in_a_file(tmp_path, suffix):
    learner = {"name": "007", "hyperparameters": {key: text for key, (text, _) in SPELLED.items()}}
    text = json.dumps({"scenarios": ["default"], "learners": [learner]})
    (tmp_path / f"a.{suffix}").write_text(text)
    job = plan_jobs(tmp_path / f"a.{suffix}")[0]
    found = {key: job.entry.settings.hyperparameters[key] for key in SPELLED}
    assert repr(found) == repr({key: meant for key, (_, meant) in SPELLED.items()})
    assert job.label == "007"


def test_spellings_on_the_command_line(cli):
    chosen = ["--hyper", "normalize_advantage=no", "--hyper", "n_steps=1e1", "--out", "run"]
    cli("probe", "default", "--user", 1, "--steps", 1, "--episodes", 2, *chosen)
    model = load_run("run").models[0]
    assert (model.normalize_advantage, model.n_steps) == (False, 10)


def test_a_table_adds_to_the_defaults():
    chosen = {"policy_kwargs": {"net_arch": [8]}}
    settings = make_settings(load_scenario("default"), "recurrent-ppo", hyperparameters=chosen)
    assert settings.hyperparameters["policy_kwargs"] == {"lstm_hidden_size": 32, "net_arch": [8]}


@pytest.mark.parametrize(
    "chosen",
    [
        {"learning_rate": True},
        {"gamma": 90},
        {"n_epochs": 0},
        {"n_steps": 2.5},
        {"use_sde": "nein"},
    ],
    ids=str,
)
def test_a_value_that_means_nothing_is_refused(chosen):
    with pytest.raises(SpecShareError, match=f"{next(iter(chosen))} must be"):
        probe("default", 1, hyperparameters=chosen, progress=pytest.fail)


@pytest.mark.parametrize("steps", [5000, 8000, 13_000, 102_400])
def test_the_rollouts_of_a_study_fit_its_steps(steps):
    settings = deviator_job("ppo", Task("default", 1, 0), steps).entry.settings
    assert 0.96 * steps <= settings.steps <= steps
    assert settings.steps % (settings.hyperparameters["n_steps"] * settings.num_envs) == 0
