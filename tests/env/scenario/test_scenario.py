import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from oracles import ASYMMETRIC, symmetric
from specshare_env import PRESETS, Scenario, ScenarioError, load_scenario

GAINS = [[1, 2], [2, 1]]


def test_it_cannot_be_changed():
    scenario = load_scenario("default")
    with pytest.raises(ValidationError, match="frozen"):
        scenario.discount = 0.5
    with pytest.raises(ValueError, match="read-only"):
        scenario.game.max_payoffs[0] = 1


@pytest.mark.parametrize("name", PRESETS)
def test_copies_are_equal(name):
    scenario = load_scenario(name)
    for other in (
        Scenario(**scenario.to_dict()),
        pickle.loads(pickle.dumps(scenario)),
        copy.deepcopy(scenario),
    ):
        assert other == scenario
        assert hash(other) == hash(scenario)


def test_replacing_derives_the_game_anew():
    base = load_scenario("default")
    for changed in (base.replace(it_limit=5), base.model_copy(update={"it_limit": 5})):
        assert changed.game.power_levels[0][-1] == pytest.approx(4.594738, abs=1e-6)
    assert base.replace(gains=np.ones((3, 3))).noise == (1, 1, 1)
    assert load_scenario("overshoot").replace(num_levels=3).game.num_levels == (3, 3)


def test_decibels():
    scenario = Scenario(
        gains_db=[[0, 10], [-np.inf, 20]], noise_db=-10, it_limit_db=10, max_power_db=[0, 3]
    )
    assert scenario.gains == ((1, 10), (0, 100))
    assert scenario.noise == pytest.approx((0.1, 0.1))
    assert scenario.max_power == pytest.approx((1, 1.995262))


def test_the_designer_believes_other_values_but_has_the_true_levels():
    scenario = symmetric(2, 2, server_gains=[1, 2], assumed={"server_gains_db": 0})
    assert scenario.believed.server_gains == (1, 1)
    assert scenario.believed.game.power_levels[1][-1] == pytest.approx(9.594738 / 2)


def test_rayleigh_draws_are_seeded_and_exponential_about_the_means():
    mean = Scenario(**ASYMMETRIC)
    assert mean.rayleigh(np.random.default_rng(1)) == mean.rayleigh(np.random.default_rng(1))
    rng = np.random.default_rng(0)
    draws = [mean.rayleigh(rng) for _ in range(600)]
    for sample, scale in (
        ([d.gains[0][1] for d in draws], 3),
        ([d.server_gains[1] for d in draws], 1.25),
    ):
        assert stats.kstest(sample, stats.expon(scale=scale).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gains": None}, "gains is required"),
        ({"gains": [[1, 2], [2]]}, r"square.*gains\[1\]"),
        ({"gains": [[1, -2], [2, 1]]}, r"gains\[0\]\[1\].*decibels.*gains_db"),
        ({"gains": [[1, 2j], [2, 1]]}, "complex"),
        ({"gains": np.ones((257, 257))}, "256 users"),
        ({"gains": np.ones((2, 2, 2))}, "two deep"),
        ({"discont": 0.5}, "Did you mean 'discount'"),
        ({"noise": 1, "noise_db": 0}, "both set noise"),
        ({"discount": 0.5, "Discount": 0.5}, "both set discount"),
        ({"discount": 1}, "discount: must be below 1"),
        ({"discount": True}, "discount: True is not a number"),
        ({"noise": 0}, r"noise\[0\]: must be above 0"),
        ({"noise": [1, 1, 1]}, "3 entries.*2 users"),
        ({"it_limit": "1,000"}, "ambiguous"),
        ({"server_gains": "1,0"}, "list in brackets"),
        ({"noise": 1e-200}, "another unit"),
        ({"noise_db": 1e9}, "maximum is 600 dB"),
        ({"target": [0.5, 0.6]}, "sum to 1.1"),
        ({"num_levels": 2.5}, "num_levels"),
        ({"num_levels": 300}, "at most 256"),
        ({"power_levels": [0]}, "levels above 0"),
        ({"power_levels": [0, 1], "max_power": 3}, "no effect"),
        ({"circuit_power": 1}, "no effect"),
        ({"payoff": "thruput"}, "Did you mean 'throughput'"),
        ({"weights": 0}, "at least one"),
        ({"weights": [1, 2], "welfare": "max-min"}, "weights"),
        ({"assumed": {"nois": 1}}, "assumed: Unknown key"),
        ({"assumed": {"noise": -1}}, r"assumed: noise\[0\]"),
        ({"assumed": {"num_levels": 3}}, "of the true game"),
        ({"assumed": {"gains": [[1]]}}, "assumed: .*1 users"),
        ({"it_limit": 1e-12}, "it_limit, squared"),
        ({"name": "a\x1b[31m"}, "printable"),
    ],
)
def test_an_impossible_scenario_names_the_cause(keys, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario({"gains": GAINS} | keys)


@pytest.mark.parametrize(
    ("source", "message"),
    [("overshot", "Did you mean 'overshoot'"), ("absent.toml", "no such file"), (3, "a preset")],
)
def test_an_unknown_source_is_refused(source, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario(source)


def test_nothing_heavy_is_imported_until_it_is_used():
    program = (
        "import sys, gymnasium, specshare_training._cli\n"
        "env = gymnasium.make('specshare_env:SpecShare/Deviator-v0'); env.reset(); env.step(0)\n"
        "print(sorted({'torch', 'matplotlib', 'distributed'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
