"""Losses are not taken for gains, nor decibels for linear values."""

import numpy as np
import pytest
from scipy.io import savemat

from specshare_env import ScenarioError, SpecShareWarning, load_scenario

LOSSES = np.array([[80.0, 95], [92, 78]])
UNITS = {"noise": 1e-10}


@pytest.mark.parametrize(
    ("key", "heading"),
    [
        ("gains_db", "PL_dB,rx0,rx1"),
        ("gains_db", "# FSPL"),
        ("gains_db", "PathLoss,rx0,rx1"),
        ("gains", "PL,rx0,rx1"),
        ("gains", "# received power (dBm)"),
        ("gains", "gain_dBi,rx0,rx1"),
    ],
)
def test_a_heading_that_the_numbers_bear_out(tmp_path, key, heading):
    (tmp_path / "g.csv").write_text(f"{heading}\ntx0,80,95\ntx1,92,78\n")
    with pytest.raises(ScenarioError, match="line 1 mentions"):
        load_scenario({key: tmp_path / "g.csv"})


@pytest.mark.parametrize(
    ("key", "name"), [("gains", "pathloss_dB"), ("gains_db", "PLdB"), ("gains", "HdB")]
)
def test_a_matlab_name_that_the_numbers_bear_out(tmp_path, key, name):
    savemat(tmp_path / "g.mat", {name: LOSSES})
    with pytest.raises(ScenarioError, match=f"the name {name} mentions"):
        load_scenario({key: tmp_path / "g.mat"})


def test_a_loss_whose_sign_is_turned_already_still_loads(tmp_path):
    savemat(tmp_path / "g.mat", {"pathloss_dB": -LOSSES})
    assert load_scenario({"gains_db": tmp_path / "g.mat", **UNITS}).gains[0][0] == pytest.approx(
        1e-8
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"gains_db": LOSSES},
        {"gains": LOSSES},
        {"gains": 10 ** (LOSSES / 10)},
        {"gains_db": -LOSSES, "server_gains_db": 90, **UNITS},
    ],
)
def test_bare_numbers_that_look_like_losses_get_a_warning(keys):
    with pytest.warns(SpecShareWarning, match="path losses"):
        load_scenario(keys)


def test_a_received_power_is_ambiguous_as_a_gain(tmp_path):
    (tmp_path / "g.csv").write_text("# RSSI (dBm)\n-80,-95\n-92,-78\n")
    with pytest.warns(SpecShareWarning, match="mentions a power"):
        load_scenario({"gains_db": tmp_path / "g.csv", **UNITS})


def test_levels_in_decibels():
    keys = {"gains": [[1, 2], [2, 1]], "it_limit": 250, "power_levels_db": [5, 15, 23]}
    assert load_scenario(keys).power_levels[0] == pytest.approx([0, 3.162278, 31.62278, 199.5262])


@pytest.mark.parametrize(
    "key", ["noise_dbw", "Noise (dB)", "circuit_power_db", "error_variance_db", "gainsdB", "loss"]
)
def test_no_hint_leads_from_decibels_to_a_linear_key(key):
    with pytest.raises(ScenarioError, match=r"Did you mean '\w+_dbm?'|convert the numbers"):
        load_scenario({"gains": [[1]], key: 3})
