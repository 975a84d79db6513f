import json
import math
import tomllib
from collections import UserList, deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from specshare_baselines import audit, check, negotiate, simulate
from specshare_env import (
    Scenario,
    ScenarioError,
    SpecShareWarning,
    load_scenario,
    random_site,
    sharing_v0,
)

G = {"gains": [[1, 3], [1.5, 0.8]]}
TWO_SERVERS = G | {
    "server_gains": [[1, 0.4], [0.5, 1.2]],
    "it_limit": [10, 11.8],
    "error_variance": 0.4,
    "power_levels": [3, 6, 9],
}
POWERS = {"noise_dbm": -114, "it_limit_dbm": -102, "error_db": 1, "power_levels_dbm": [17, 23]}
SITE = POWERS | {
    "transmitters": [[0, 0], [60, 0]],
    "receivers": [[40, 50], [10, 60]],
    "servers": [[30, 900]],
    "propagation": {"intercept_db": 128.1, "slope_db": 37.6},
}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (G | {"error_db": 0.5, "power_levels": [4, 8]}, (0.026299, 0.218268, 0.113884, 0.601718)),
        (
            G | {"server_gains": 0.5, "power_levels": [3, 6, 9], "alarm_level": 5},
            (0.056923, 0.209700, 0.108758, 0.599273),
        ),
        (TWO_SERVERS, (0.056923, 0.209700, 0.108758, 0.599273)),
        (SITE, (0.082479, 0.035948, 0.030058, 0.518542)),
    ],
)
def test_values_from_a_separate_implementation(keys, expected):
    theorem = check(keys)
    found = theorem.false_alarms[0], *theorem.floors, theorem.min_discount
    assert found == pytest.approx(expected, abs=1e-6)
    assert audit(keys).nash_conv == (0, 0)
    assert negotiate(keys, 100_000).policy.floors == pytest.approx(theorem.floors, rel=0.05)


def test_one_server_of_two_does_not_deter():
    alone = TWO_SERVERS | {"server_gains": [[1, 0.4]], "it_limit": 10}
    assert check(alone).floors[0] == pytest.approx(2.1e6, rel=0.03)
    assert Scenario(**alone) == Scenario(**alone | {"server_gains": [1, 0.4]})


def test_the_same_site_in_watts_in_dbm_by_positions_and_by_tables(tmp_path):
    site = load_scenario(SITE)
    losses, heard = -10 * np.log10(site.gains), -10 * np.log10(site.server_gains)
    assert losses == pytest.approx(np.array([[83.220, 82.382], [80.393, 86.464]]), abs=1e-3)
    assert heard == pytest.approx([126.389] * 2, abs=1e-3)
    lines = [f"tx{i},rx{j},{loss}" for (i, j), loss in np.ndenumerate(losses)]
    lines += [f"tx{i},server,{loss}" for i, loss in enumerate(heard)]
    (tmp_path / "links.csv").write_text("\n".join(["from,to,loss_db", *lines[::-1]]))
    watts = {"noise": 10**-14.4, "it_limit": 10**-13.2, "power_levels": [10**-1.3, 10**-0.7]}
    expected = check(site)
    for keys in (
        POWERS | {"path_loss_db": losses, "server_path_loss_db": heard},
        POWERS | {"path_loss_db": tmp_path / "links.csv"},
        watts | {"gains": site.gains, "server_gains": site.server_gains, "error_db": 1},
    ):
        assert check(keys).deviation_benefit == pytest.approx(expected.deviation_benefit)
        assert simulate(keys, episodes=8).shares == pytest.approx(simulate(site, episodes=8).shares)


@given(st.integers(0, 10**6), st.booleans())
def test_several_servers_by_hand(seed, in_decibels):
    rng = np.random.default_rng(seed)
    heard, limits = rng.uniform(0.5, 1.5, (3, 2)), rng.uniform(8, 12, 3)
    error = {"error_db": 0.5} if in_decibels else {"error_variance": 0.5}
    keys = {"server_gains": heard, "it_limit": limits, "alarm_level": 0.9 * limits, "max_power": 99}
    game = Scenario(**G, **keys, **error).game

    def distress(powers):
        quiet = 1
        for load, alarm in zip(heard @ powers, 0.9 * limits, strict=True):
            gap = 10 * math.log10(alarm / load) / 0.5 if in_decibels else (alarm - load) / 0.5**0.5
            quiet *= 1 - math.erfc(gap / math.sqrt(2)) / 2
        return 1 - quiet

    outcome = game.outcome([3, 1])
    assert outcome.load[:, 0] == pytest.approx(heard @ outcome.power[:, 0])
    assert outcome.distress_probability[0] == pytest.approx(distress(outcome.power[:, 0]))
    assert distress([game.power_levels[0][-1], 0]) == pytest.approx(0.1, abs=1e-8)
    assert game.solo_levels.tolist() == [4, 4]


def test_no_load_no_distress_and_violations_count_against_the_limit():
    keys = G | {"error_db": 20, "max_false_alarm": 0.5, "alarm_level": 4, "power_levels": [4, 6]}
    assert Scenario(**keys).game.outcome([0, 0]).distress_probability == 0
    assert simulate(keys | {"it_limit": 12}, "top-power", episodes=2).limit_violation_rate == 0
    assert simulate(keys | {"it_limit": 11}, "top-power", episodes=2).limit_violation_rate > 0.99


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_every_form_plays_and_draws_several_servers(mode):
    env = sharing_v0.parallel_env("vehicles", render_mode=mode, rayleigh=True, diagnostics=True)
    env.reset(seed=0)
    env.render()
    infos = env.step(dict.fromkeys(env.agents, 3))[4]
    assert infos["su_0"]["load"].shape == (2,)
    assert env.state() in env.state_space
    assert "-80 dBm" in env.render() if mode == "ansi" else env.render().std() > 0
    games = sharing_v0.vector_env(TWO_SERVERS | {"power_levels": None}, 4000, rayleigh=True)
    games.reset(seed=0)
    assert games.step(np.tile([4, 0], (4000, 1)))[0].mean() < 0.1


@pytest.mark.parametrize("file_format", ["toml", "yaml", "json"])
@pytest.mark.parametrize("source", ["cellular", "vehicles", TWO_SERVERS, SITE])
def test_a_site_survives_being_written(cli, tmp_path, source, file_format):
    site = load_scenario(source).replace(name="site")
    assert load_scenario(json.loads(json.dumps(site.to_dict()))) == site
    (tmp_path / "given.json").write_text(json.dumps(site.to_dict()))
    printed = cli("scenarios", "given.json", "--format", file_format)
    (tmp_path / f"site.{file_format}").write_text(printed)
    again = load_scenario(tmp_path / f"site.{file_format}")
    assert (again.gains, again.power_unit) == (site.gains, site.power_unit)
    assert again.game.max_payoffs == pytest.approx(site.game.max_payoffs, rel=1e-12)


def test_shadowing_is_drawn_once_a_link_from_its_seed():
    rng = np.random.default_rng(0)
    places = {key: rng.uniform(0, 300, (60, 3)) for key in ("transmitters", "receivers")}
    plain = load_scenario(SITE | places | {"servers": [[0, 9e4, 5]], "it_limit_dbm": -150})
    one, again, other = (
        plain.replace(propagation={"shadowing_db": 8, "seed": s}) for s in (1, 1, 2)
    )
    assert one == again != other
    assert np.std(10 * np.log10(np.divide(one.gains, plain.gains))) == pytest.approx(8, abs=0.3)
    assert one.replace(servers=[[0, 9e4, 5], [9e4, 0, 5]]).gains == one.gains


def test_changes_take_the_place_of_what_they_replace():
    site = load_scenario(SITE)
    assert site.rayleigh(np.random.default_rng(1)).transmitters is None
    assert site.replace(servers=[30, 1800]).server_gains[0] < site.server_gains[0] / 10
    assert site.replace(error_variance=1e-24).error_db is None
    believed = site.replace(assumed={"servers": [[30, 950]], "noise_dbm": -100}).believed
    assert (believed.noise[0], believed.gains) == (pytest.approx(1e-10), site.gains)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (G | {"noise_db": 0, "it_limit_dbm": 10}, "noise_db is ambiguous"),
        (SITE | {"assumed": {"noise_db": -100}}, "ambiguous"),
        (G | {"alarm_level": 11}, "at most it_limit"),
        (G | {"it_limit": [10, 9]}, "2 entries for 1 server"),
        (G | {"server_gains": [[1, 1], [1]]}, "A row of server_gains has 1"),
        (G | {"server_gains": [[1, 1], [1, -1]]}, r"server_gains\[1\]\[1\]: must be at least 0"),
        (G | {"error_db": 1, "error_variance": 1}, "both set"),
        (G | {"propagation": {"seed": 1}}, "no effect"),
        (SITE | G, "not both"),
        (SITE | {"servers": None}, "positions of its servers"),
        (SITE | {"servers": [[1, 2, 3]]}, "height"),
        (SITE | {"receivers": [[1, 2]]}, "2 transmitters and 1 receivers"),
        (SITE | {"propagation": {"slope": 30}}, "slope_db"),
        (SITE | {"shadowing_db": 8}, "table propagation"),
        ({"path_loss_db": [[-80, -90], [-90, -80]]}, "use the key gains_db"),
        ({"pathloss": [[80]]}, "path_loss_db"),
        ({key: SITE[key] for key in SITE if key != "error_db"}, "error_db"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario(keys)


def test_suspect_sites():
    with pytest.warns(SpecShareWarning, match="defaults of noise|signal-to-noise"):
        load_scenario({key: SITE[key] for key in SITE if key != "noise_dbm"})
    degrees = {"transmitters": [[48.1, 11.5], [48.2, 11.5]], "receivers": [[48.1, 11.6]] * 2}
    with pytest.warns(SpecShareWarning, match="degrees"):
        load_scenario(SITE | degrees)


def test_the_site_presets_and_random_sites(cli):
    assert (check("cellular").holds, check("vehicles").holds) == (True, False)
    assert (
        random_site(3, 4, 2) == random_site(np.random.default_rng(3), 4, 2) != random_site(4, 4, 2)
    )
    assert np.shape(random_site(3, 4, 2).server_gains) == (2, 4)
    written = tomllib.loads(cli("scenarios", "--random", 3, "--seed", 5))
    assert load_scenario(written).gains == random_site(5, 3).gains
    assert written["noise_dbm"] == -114


def test_reports_speak_the_users_unit_and_draw_the_map(cli, tmp_path):
    printed = cli("check", "vehicles", "--plot", "map.png")
    assert "5 dBm in user" in printed
    assert (tmp_path / "map.png").stat().st_size > 20_000
    assert cli("check", "cellular", "--json")["best_power_dbm"] == pytest.approx([38, 38])
    assert "needs positions" in cli("check", "default", "--plot", "other.png", status=2)


@pytest.mark.parametrize("name", ["cellular", "vehicles", "overshoot", "hidden-user", "default"])
def test_a_dump_builds_the_same_scenario(name):
    site = load_scenario(name)
    for dump in (site.model_dump(), site.model_dump(mode="json", exclude_none=True)):
        assert Scenario(**dump) == load_scenario(dump) == site


def test_a_dump_whose_gains_contradict_its_positions_is_refused():
    with pytest.raises(ScenarioError, match="gains has no effect"):
        Scenario(**load_scenario("cellular").model_dump() | {"gains": [[1, 2], [2, 1]]})


def test_degrees_are_noticed_beside_antenna_heights():
    keys = load_scenario("cellular").to_dict() | {
        "transmitters": [[48.58, 7.75, 60], [48.583, 7.756, 60]],
        "receivers": [[48.5805, 7.7504, 1.5], [48.5826, 7.7553, 1.5]],
        "servers": [[48.59, 7.77, 900]],
    }
    with pytest.warns(SpecShareWarning, match="degrees"):
        load_scenario(keys)


def test_any_sequence_serves_as_a_list():
    keys = {"gains": UserList([UserList([1, 3]), deque([2, 1])]), "noise": UserList([1, 0.5])}
    assert load_scenario(keys) == Scenario(gains=[[1, 3], [2, 1]], noise=[1, 0.5])
