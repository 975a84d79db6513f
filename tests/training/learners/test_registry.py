import shutil
from pathlib import Path

import numpy as np
import pytest

from doors import make_settings, resolve_matchup
from specshare_baselines import DeviatorVectorEnv
from specshare_env import SpecShareError, load_scenario
from specshare_training import load_run, probe, sweep
from specshare_training._basics.config import Learned, TrainingConfig
from specshare_training._learners.base import Learner
from specshare_training._learners.registry import LEARNERS


class Constant(Learner):
    about, suffix, steps = "always one level", ".txt", 1
    observations, hyperparameters = ("signal",), {"level": 10}

    def check(self, settings, scenario):
        pass

    def updates(self, settings):
        return 100

    def learn(self, config):
        return Learned([self.player(config.settings.hyperparameters["level"])], [])

    def player(self, level):
        return lambda seen: np.full(len(seen), level)

    def save(self, model, path):
        path.write_text(str(model([0])[0]))

    def load(self, path):
        return self.player(int(path.read_text()))


def test_one_entry_is_all_that_a_learner_needs(monkeypatch, tmp_path):
    monkeypatch.setitem(LEARNERS, "constant", Constant())
    result = probe("overshoot", 1, algo="constant", out=tmp_path)
    assert result.fraction_recovered == pytest.approx(0.79, abs=0.01)
    assert load_run(tmp_path).evaluate() == result
    plan = {"scenarios": ["overshoot"], "users": [1], "seeds": 1, "learners": ["constant"]}
    assert sweep(plan).records[0]["result"]["gain"] == result.gain


@pytest.mark.parametrize("name", LEARNERS)
def test_help_names_every_learner(cli, monkeypatch, name):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 1000)
    assert f"{name}: " in cli("train" if LEARNERS[name].self_play else "probe", "--help")


def test_a_learners_environments_show_what_its_settings_say():
    scenario = load_scenario("default")
    settings = make_settings(scenario, "ppo", observation="history", window=5)
    config = TrainingConfig(resolve_matchup(scenario, 1), settings, seed=0)
    assert DeviatorVectorEnv(config.matchup, num_envs=2).reset(seed=0)[0].shape == (2, 5)


def test_a_run_of_an_unknown_learner_is_not_called_damaged(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "stored" / "run-2-tree", tmp_path / "run")
    about = folder / "run.json"
    about.write_text(about.read_text().replace('"history-tree"', '"my-own"'))
    with pytest.raises(SpecShareError, match="trained by the learner 'my-own'"):
        load_run(folder)
