import numpy as np
import pytest

from specshare_training import load_run, probe, sweep
from specshare_training._basics.config import Learned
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
