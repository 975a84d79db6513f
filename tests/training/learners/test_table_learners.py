import subprocess
import sys

import numpy as np
import pytest

from oracles import random_scenario
from specshare_baselines._equilibrium_search.lola import shaping_gradient
from specshare_baselines._equilibrium_search.tables import Model, Valuation
from specshare_env import SpecShareError, load_scenario
from specshare_training import Task, benchmark, load_run, probe, train


@pytest.mark.parametrize("users", [2, 3])
def test_lolas_gradient_against_nested_finite_differences(users):
    model = Model(random_scenario(1, users).replace(num_levels=2), 1, 1, 1)
    logits = np.random.default_rng(0).normal(size=(users, 2, 1, 2))

    def value(logits, user):
        return Valuation(model, model.layout.softmax(logits)).obey.start[user, 0]

    def own_slopes(function, at, step):
        nudges = step * np.eye(at.size).reshape(-1, *at.shape)
        whose = np.repeat(range(users), 4)
        rises = [
            function(at + x, u) - function(at - x, u) for x, u in zip(nudges, whose, strict=True)
        ]
        return np.reshape(rises, at.shape) / (2 * step)

    def after_their_steps(logits, user):
        steps = 20 * own_slopes(value, logits, 1e-4)
        steps[user] = 0
        return value(logits + steps, user)

    expected = own_slopes(after_their_steps, logits, 1e-3)
    assert shaping_gradient(model, logits, 20) == pytest.approx(expected, abs=1e-6)
    assert np.abs(expected - own_slopes(value, logits, 1e-4)).max() > 1e-3


def test_lola_shares_the_band_and_without_its_look_ahead_jams():
    shaping, naive = (
        train("default", algo="lola", hyperparameters={"look_ahead": step}) for step in (300, 0)
    )
    assert shaping.result["efficiency"] > 0.85
    assert naive.result["efficiency"] == pytest.approx(0.33, abs=0.01)
    assert shaping.path[-1][1:] == pytest.approx(
        (shaping.result["efficiency"], shaping.result["nash_conv"])
    )


def test_q_learners_share_the_band(cli):
    runs = cli("train", "default", "--algo", "q-learning", "--seeds", 5, "--json")["runs"]
    assert np.median([run["efficiency"] for run in runs]) > 0.75
    assert runs[0]["given"] == "samples"


def test_a_seed_learns_the_same_in_any_batch(cli):
    command = ("train", "three-users", "--algo", "q-learning", "--steps", 8000, "--json")
    together = [run["shares"] for run in cli(*command, "--seeds", 3)["runs"]]
    assert together[1] != together[2] == cli(*command, "--seed", 2)["runs"][0]["shares"]


def test_q_learners_keep_to_their_own_levels():
    scenario = load_scenario("default").replace(power_levels=[[9], [3, 6, 9]])
    run = train(scenario, algo="q-learning", steps=8000, hyperparameters={"exploration": 0.9})
    assert run.policy.play(np.arange(16)[None]).max(axis=1).tolist() == [1, 3]


def test_a_searched_policy_is_plain_data_that_works_everywhere(cli, tmp_path):
    printed = cli("train", "impatient", "--algo", "equilibrium", "--out", "found")
    assert "the model" in printed
    assert "After distress" in printed
    run = load_run("found")
    assert run.result["efficiency"] > 0.97
    assert set(np.load("found/model.npz", allow_pickle=False)) == {
        "plays",
        "successors",
        "features",
    }
    audited = cli("audit", "impatient", "--policy", "found", "--json")
    assert audited["nash_conv"][1] <= 0.005
    attack = probe("impatient", 1, opponents=run.policy, steps=50_000)
    assert -0.01 < attack.gain_interval.low <= audited["users"][1]["gain"][1]

    task = Task(load_scenario("impatient"), None, 0, suite="v2", clock=2)
    scored = benchmark("found", tmp_path / "scored", tasks=[task])
    rows = {row["entry"]: row for row in scored.leaderboard}
    assert rows["found"]["value"] == pytest.approx(run.result["efficiency"])
    assert (rows["found"]["rank"], rows["found"]["given"]) == (1, "the model")
    assert rows["round-robin"]["value"] == 0


def test_table_learners_need_no_torch():
    code = (
        "import sys; sys.modules['torch'] = None; from specshare_training import train;"
        "print(train('default', algo='equilibrium').result['efficiency'])"
    )
    assert float(subprocess.check_output([sys.executable, "-c", code])) > 0.96


def test_ppo_with_a_clock_is_audited_exactly_along_its_way():
    run = train("default", algo="shared-ppo", clock=2, window=2, steps=40_000)
    assert run.models[0].observation_space.shape == (2 + 2 + 2,)
    assert run.result["nash_conv_kind"] == "exact"
    assert run.path[0][2] == pytest.approx(0.341, abs=0.01)  # As the random policy.
    assert run.path[-1][2] < 0.1


def test_settings_without_effect_are_refused():
    with pytest.raises(SpecShareError, match="plays no episodes"):
        train("default", algo="lola", num_envs=4)
    with pytest.raises(SpecShareError, match="at most 256"):
        train("default", algo="equilibrium", window=9)


@pytest.mark.long
@pytest.mark.parametrize("algo", ["q-learning", "lola", "equilibrium"])
@pytest.mark.parametrize("user", [0, 1])
def test_ppo_finds_no_more_than_the_audit_allows(algo, user):
    found = probe("default", user, opponents=train("default", algo=algo).policy)
    assert found.gain - found.gain_interval.width <= found.certified_gain.high
    assert found.gain > found.certified_gain.high - 0.02
