"""A table that cannot be a channel between users' pairs does not load in silence."""

import numpy as np
import pytest

from specshare_env import Scenario, ScenarioError, SpecShareWarning

RADIO = {"noise_dbm": -100, "max_power_dbm": 0, "it_limit_dbm": -60, "error_db": 1}
RADIO["server_gains_db"] = -62
NODES = np.array([[0, 71, 66], [71, 0, 75], [66, 75, 0]])
METRES = np.array([[40, 310, 520], [290, 55, 180], [410, 205, 35]])
IDS = np.arange(1, 10).reshape(3, 3)


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize(
    ("key", "table", "others", "message"),
    [
        ("path_loss_db", NODES, RADIO, "table of nodes"),
        ("path_loss_db", NODES, {}, "table of nodes"),
        ("gains_db", -NODES, RADIO, "table of nodes"),
        ("gains", 10 ** (-NODES / 10), RADIO, "table of nodes"),
        ("path_loss_db", NODES + np.diag([60, 0, 58]), RADIO, "table of nodes"),
        ("path_loss_db", NODES / 10, RADIO, "distances"),
        ("path_loss_db", METRES, RADIO, "over 250 dB"),
        ("path_loss_db", IDS, RADIO, "ids"),
        ("path_loss_db", [[23, 20], [17, 23]], RADIO, "powers"),
        ("gains", [[48.1, 11.5], [48.2, 11.6]], RADIO, "coordinates"),
        ("gains", METRES, {}, "distances"),
        ("gains", IDS, {}, "count up"),
    ],
)
def test_a_table_that_is_no_channel_warns(tmp_path, from_file, key, table, others, message):
    given = np.array(table).tolist()
    if from_file:
        given = str(tmp_path / "table.csv")
        np.savetxt(given, table, delimiter=",")
    with pytest.warns(SpecShareWarning, match=message):
        Scenario(**{key: given}, **others)


def test_a_direct_gain_of_zero_is_refused():
    with pytest.raises(ScenarioError, match="direct|diagonal"):
        Scenario(gains=(NODES * 1e-9).tolist(), **RADIO)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keys",
    [
        *({"gains": [[1, cross], [cross, 1]]} for cross in (0, 1e-9, 1e-3, 0.1, 16, 100)),
        {"gains_db": [[0, -60], [-50, 0]], "noise": 0.01},
        {"path_loss_db": [[0, 10], [13, 0]]},
        {"gains": [[1, 2], [3, 4]]},
        {"gains": [[1, 0.1], [0.1, 1]], "noise": 1e-9},
        {"gains": [[1e3, 2e3], [2e3, 1e3]], "noise": 1e3},
        {"path_loss_db": (NODES + 60 * np.eye(3)).tolist(), **RADIO},
        {"path_loss_db": [[60, 300], [300, 62]], **RADIO},
    ],
)
def test_an_ordinary_channel_does_not(keys):
    assert Scenario(**keys).num_users >= 2
