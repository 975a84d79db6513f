import json
import pickle

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from specshare_env import Scenario, ScenarioError, SpecShareError, load_scenario, sharing_v0

UNEQUAL = {
    "gains": [[1, 3, 0], [1.5, 0.8, 2], [0.2, 4, 1.3]],
    "server_gains": [1, 1.25, 0.9],
    "noise": [1, 0.5, 2],
    "num_levels": 3,
}


def sampled_payoffs(scenario, profile, draws=200_000):
    """(draws, users), straight from the definition."""
    shape = 1 if scenario.fading == "rayleigh" else scenario.fading
    users = scenario.num_users
    power = np.array([scenario.game.power_levels[u][level] for u, level in enumerate(profile)])
    fades = stats.gamma(shape, scale=1 / shape).rvs((draws, users, users), random_state=0)
    received = fades * scenario.gains * power[:, None]
    signal = received[:, np.eye(users, dtype=bool)]
    interference = (received * (1 - np.eye(users))).sum(axis=1)
    rates = np.log2(1 + signal / (interference + scenario.noise))
    if scenario.payoff == "energy-efficiency":
        return rates / (power + scenario.circuit_power)
    return rates * (scenario.payoff == "throughput" or np.count_nonzero(power) == 1)


def assert_same_law(ours, theirs):
    assert stats.ks_2samp(np.ravel(ours), theirs).pvalue > 1e-4


@pytest.mark.parametrize(
    ("shape", "alone", "jammed"),
    [
        (0.5, 2.46456, 0.98692),
        ("rayleigh", 2.85901, 0.83213),
        (4, 3.25769, 0.63280),
        (16, 3.36827, 0.57848),
    ],
)
def test_reference_payoffs(shape, alone, jammed):
    game = load_scenario("default").replace(fading=shape).game
    assert game.max_payoffs == pytest.approx([alone] * 2, abs=6e-6)
    assert game.outcome([4, 4]).payoffs[:, 0] == pytest.approx([jammed] * 2, abs=6e-6)


@pytest.mark.parametrize("snr_db", [-20, 0, 20, 60])
def test_a_lone_rayleigh_link_has_its_closed_form(snr_db):
    snr = 10 ** (snr_db / 10)
    game = Scenario(gains=[[1]], noise=1 / snr, power_levels=[1], fading="rayleigh").game
    expected = np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2)
    assert game.max_payoffs[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.filterwarnings("ignore::specshare_env.SpecShareWarning")
@given(st.integers(0, 10**6), st.floats(-20, 60), st.sampled_from([0.5, 0.7, 1, 2.5, 40, 1e9]))
def test_the_quadrature_agrees_with_an_adaptive_one(seed, snr_db, shape):
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-2, 1, (3, 3))
    noise = 10 ** (-snr_db / 10) * np.diagonal(gains)
    scenario = Scenario(gains=gains, noise=noise, power_levels=[1], fading=shape)
    means = gains[:, 1] / noise[1]

    def integrand(log_z):
        logs = -shape * np.log1p(means * np.exp(log_z) / shape)
        return -np.expm1(logs[1]) * np.exp(logs[0] + logs[2] - np.exp(log_z))

    finer = integrate.quad(integrand, -70, 5, epsabs=0, epsrel=1e-12, points=range(-30, 5, 3))[0]
    found = scenario.game.outcome([1, 1, 1]).payoffs[1, 0]
    assert found == pytest.approx(finer / np.log(2), rel=1e-9)


@pytest.mark.filterwarnings("ignore::specshare_env.SpecShareWarning")
@pytest.mark.parametrize("payoff", ["throughput", "energy-efficiency", "collision"])
@pytest.mark.parametrize(("shape", "snr_db"), [(0.5, -20), ("rayleigh", 60), (3.3, 10)])
def test_expectations_agree_with_monte_carlo(payoff, shape, snr_db):
    noise = np.array(UNEQUAL["noise"]) * 10 ** (1 - snr_db / 10)
    scenario = Scenario(**UNEQUAL | {"noise": noise}, fading=shape, payoff=payoff)
    for profile in ([2, 1, 2], [0, 2, 0]):
        sampled = sampled_payoffs(scenario, profile, 50_000)
        error = 4 * sampled.std(axis=0) / len(sampled) ** 0.5
        expected = scenario.game.outcome(profile).payoffs[:, 0]
        assert (np.abs(expected - sampled.mean(axis=0)) <= error).all()


def test_a_profile_has_one_expectation_in_any_batch():
    game = Scenario(**UNEQUAL, fading=2).game
    levels = np.random.default_rng(0).integers(3, size=(3, 100))
    one_by_one = np.hstack([game.outcome(profile).payoffs for profile in levels.T])
    assert np.array_equal(game.outcome(levels).payoffs, one_by_one)


@pytest.mark.parametrize("keys", [{"fading": 1}, {"fading": 0.6, "payoff": "energy-efficiency"}])
def test_every_numpy_form_pays_the_realised_payoff(keys):
    scenario, count = Scenario(**UNEQUAL, **keys), 1500
    expected = sampled_payoffs(scenario, [2, 1, 2], 20_000)
    actions = {"su_0": 2, "su_1": 1, "su_2": 2}

    games = sharing_v0.vector_env(scenario, count)
    games.reset(seed=0)
    rewards = games.step(np.tile([2, 1, 2], (count, 1)))[1]
    parallel = sharing_v0.parallel_env(scenario, max_cycles=None)
    parallel.reset(seed=1)
    slots = [parallel.step(actions)[1] for _ in range(count)]
    for user, agent in enumerate(actions):
        assert_same_law(rewards[:, user], expected[:, user])
        assert_same_law([slot[agent] for slot in slots], expected[:, user])

    turns = sharing_v0.env(scenario)
    turns.reset(seed=1)
    for level in actions.values():
        turns.step(level)
    assert turns.rewards == slots[0]

    task = {"scenario": scenario, "user": 1, "opponents": "top-power", "max_cycles": None}
    single = gymnasium.make("SpecShare/Deviator-v0", **task)
    single.reset(seed=2)
    assert_same_law([single.step(1)[1] for _ in range(count)], expected[:, 1])
    for render_mode in (None, "ansi"):  # With the table of slots, and without.
        batch = gymnasium.make_vec("SpecShare/Deviator-v0", count, render_mode=render_mode, **task)
        batch.reset(seed=3)
        assert_same_law(batch.step(np.ones(count, int))[1], expected[:, 1])


def test_fading_beside_a_channel_drawn_for_each_episode():
    games = sharing_v0.vector_env("fading", 3, max_cycles=None, rayleigh=True)
    games.reset(seed=0)
    levels = np.full((3, 2), 4)
    rewards = np.array([games.step(levels)[1] for _ in range(3000)])
    expected = games._channel.outcome(levels.T).payoffs.T
    assert np.ptp(expected[:, 0]) > 0.1
    assert rewards.mean(axis=0) == pytest.approx(expected, rel=0.1)


def test_a_seed_gives_the_same_bits_with_and_without_fading():
    def play(name):
        env = sharing_v0.parallel_env(name)
        env.reset(seed=4)
        with pytest.raises(SpecShareError):  # A refused step draws nothing.
            env.step({"su_0": 4, "su_1": 0, "su_2": 0})
        copy = pickle.loads(pickle.dumps(env))
        steps = [env.step({"su_0": 4, "su_1": 0}) for _ in range(80)]
        assert copy.step({"su_0": 4, "su_1": 0})[1] == steps[0][1]
        return [step[0]["su_0"][0] for step in steps], [step[1]["su_0"] for step in steps]

    bits, rewards = play("fading")
    assert bits == play("default")[0]
    assert rewards == play("fading")[1]
    assert len(set(rewards)) == 80


@pytest.mark.parametrize("value", [0.3, -1, 0, True, False, "rician", [1], np.nan, np.inf])
def test_a_bad_value_is_told_what_is_allowed(value):
    with pytest.raises(ScenarioError, match=r'fading: must be "rayleigh", .* Nakagami .* 0\.5'):
        Scenario(gains=[[1]], fading=value)


def test_a_payoff_function_is_refused_with_the_reason():
    with pytest.raises(ScenarioError, match="fading needs a named payoff.* accuracy"):
        load_scenario("fading").replace(payoff=lambda power, sinr: sinr)


@pytest.mark.parametrize("file_format", ["toml", "yaml", "json"])
def test_a_faded_site_survives_its_file(file_format, tmp_path, cli):
    site = load_scenario("vehicles").replace(fading=" Rayleigh", assumed={"fading": None})
    path = tmp_path / f"vehicles.{file_format}"
    (tmp_path / "site.json").write_text(json.dumps(site.to_dict()))
    path.write_text(cli("scenarios", "site.json", "--format", file_format))
    loaded = load_scenario(path)
    assert (loaded.fading, loaded.believed.fading) == ("rayleigh", None)
    assert (loaded.game.max_payoffs < loaded.believed.game.max_payoffs).all()
    assert load_scenario({"gains": [[1]], "fading": "2,5"}).fading == 2.5
    assert "fading" not in cli("scenarios", "default", "--json")
    assert '# fading = "rayleigh"' in cli("scenarios", "default")
