"""A data frame's labels count as those of the file that it would write."""

import io

import numpy as np
import pandas as pd
import pytest

from specshare_env import Scenario, ScenarioError, load_scenario

GAINS = np.array([[1, 2.5, 3.1], [1.5, 0.8, 2.2], [4.1, 3.3, 1 / 3]])
HEARD = np.array([[1, 0.5, 0.7], [0.2, 0.9, 0.4]])
SENDERS = ["tx0", "tx1", "tx2"]
TABLE = pd.DataFrame(GAINS, SENDERS, ["rx0", "rx1", "rx2"])
NAMED = pd.DataFrame(GAINS, list("abc"), list("abc"))
NODES = pd.DataFrame(GAINS, pd.Index([1, 2, 3], name="src"), pd.Index([9, 4, 7], name="dst"))
SERVERS = pd.DataFrame(HEARD, ["server0", "server1"], SENDERS)
LINKS = TABLE.rename_axis(index="tx", columns="rx").stack().rename("gain").reset_index()
WAYS = {
    "Scenario": lambda **keys: Scenario(**keys),
    "dict": lambda **keys: load_scenario(keys),
    "replace": lambda **keys: Scenario(gains=np.ones((3, 3))).replace(**keys),
    "assumed": lambda **keys: Scenario(gains=np.ones((3, 3)), assumed=keys).believed,
}
FRAMES = {
    "labelled": TABLE,
    "receivers in rows": TABLE.T,
    "default labels": pd.DataFrame(GAINS),
    "columns alone": pd.DataFrame(GAINS.T, columns=SENDERS),
    "named rows": NAMED.T.rename_axis(index="receiver"),
    "node ids": NODES,
    "node ids, turned": NODES.T,
    "links": LINKS,
    "shuffled links": LINKS[::-1],
    "grouped links": LINKS.groupby(["rx", "tx"])["gain"].mean(),
    "two levels of columns": LINKS.pivot_table(index="rx", columns="tx", values=["gain"]),
}
FRAMES_ALONE = {
    "named columns": NAMED.T.rename_axis(columns="transmitter"),
    "labels in a column": pd.read_csv(io.StringIO(TABLE.T.to_csv())),
    "ids in a column": NODES.T.reset_index(),
    "a whole file": pd.read_csv(io.StringIO(TABLE.T.to_csv()), header=None),
    "labels beside row numbers": TABLE.T.reset_index().set_axis([3, 5, 8]),
    "notes": TABLE.T.assign(note="checked"),
    "stacked": TABLE.stack(),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", FRAMES | FRAMES_ALONE)
def test_a_frame_gives_the_gains(way, case):
    frame = (FRAMES | FRAMES_ALONE)[case]
    assert WAYS[way](gains=frame).gains == pytest.approx(GAINS, rel=1e-15)


@pytest.mark.parametrize("case", FRAMES)
def test_so_does_its_file(tmp_path, case):
    FRAMES[case].to_csv(tmp_path / "t.csv")
    assert Scenario(gains=tmp_path / "t.csv").gains == pytest.approx(GAINS)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (TABLE[["rx1", "rx0", "rx2"]], "different orders"),
        (pd.DataFrame(GAINS)[[1, 0, 2]], "different orders"),
        (pd.concat({"gain": TABLE[["rx1", "rx0", "rx2"]]}, axis=1), "different orders"),
        (LINKS.pivot_table(index="tx", columns="rx", values=["gain"])[::-1], "different orders"),
        (TABLE.rename_axis(index="path loss"), "path_loss_db"),
        (TABLE.rename(index={"tx2": "Total"}), "'Total'"),
        (LINKS[1:], "is missing"),
        (LINKS.assign(gain_at_night=1), "which column"),
    ],
)
def test_a_frame_is_refused_as_its_file_is(tmp_path, frame, message):
    frame.to_csv(tmp_path / "t.csv")
    with pytest.raises(ScenarioError, match=f"^gains: .*{message}") as refusal:
        Scenario(gains=frame)
    assert "to the path" not in str(refusal.value)
    with pytest.raises(ScenarioError, match=message):
        Scenario(gains=tmp_path / "t.csv")


def test_only_a_frame_knows_that_unheaded_ids_are_labels(tmp_path):
    frame = NODES.rename_axis(index=None, columns=None)
    assert Scenario(gains=frame).gains == pytest.approx(GAINS)
    frame.to_csv(tmp_path / "t.csv")
    with pytest.raises(ScenarioError, match="is empty. If it is a missing"):
        Scenario(gains=tmp_path / "t.csv")
    frame.add_prefix("rx").add_prefix("tx", axis=0).to_csv(tmp_path / "t.csv")
    assert Scenario(gains=tmp_path / "t.csv").gains == pytest.approx(GAINS)


def test_a_column_of_whole_numbers_is_not_dropped_as_labels():
    with pytest.raises(ScenarioError, match="square"):
        Scenario(gains=pd.DataFrame([[0, 1, 2], [1, 2, 1]]))
    heard = pd.DataFrame({"pu": [1, 2, 3], "sensor": [3, 1, 1]})
    assert Scenario(gains=TABLE, server_gains=heard).server_gains == ((1, 2, 3), (3, 1, 1))


def test_a_hole_is_named():
    with pytest.raises(ScenarioError, match="from user 1 to user 2 is nan"):
        Scenario(gains=TABLE.replace(2.2, np.nan))


@pytest.mark.parametrize(
    ("frame", "heard"),
    [
        (SERVERS, HEARD),
        (SERVERS.T, HEARD),
        (pd.DataFrame(HEARD), HEARD),
        (SERVERS.loc["server0"], HEARD[0]),
        (pd.Series(HEARD[0]), HEARD[0]),
        (pd.DataFrame({"user": [1, 2, 3], "gain": HEARD[0]}), HEARD[0]),
        (pd.DataFrame(HEARD[0]), HEARD[0]),
    ],
)
def test_the_servers_frame(frame, heard):
    assert Scenario(gains=TABLE, server_gains=frame).server_gains == pytest.approx(heard)


def test_a_frame_of_links_may_hold_the_servers():
    heard = SERVERS.rename_axis(index="rx", columns="tx").stack().rename("gain").reset_index()
    assert Scenario(gains=pd.concat([LINKS, heard])).server_gains == pytest.approx(HEARD)


@pytest.mark.parametrize("key", ["noise", "noise_db", "max_power", "weights", "server_gains"])
@pytest.mark.parametrize(
    ("gains", "labels"),
    [(GAINS, SENDERS), (GAINS, [0, 1, 2]), (TABLE, [0, 1, 2]), (NAMED, list("abc"))],
)
def test_a_series_must_list_the_users_in_their_order(key, gains, labels):
    series = pd.Series([1.5, 2, 3], labels)
    assert Scenario(gains=gains, **{key: series}) == Scenario(gains=GAINS, **{key: [1.5, 2, 3]})
    with pytest.raises(ScenarioError, match=f"{key}: .*order"):
        Scenario(**{key: series[::-1]}, gains=gains)


def test_the_gains_set_the_order():
    noise = pd.Series([1, 2, 3], SENDERS)
    assert Scenario(gains=TABLE.iloc[::-1, ::-1], noise=noise[::-1]).noise == (3, 2, 1)
    assert Scenario(gains=NODES, noise=pd.Series([1, 2, 3], NODES.columns)).noise == (1, 2, 3)


def test_limits_must_list_the_servers_in_their_order():
    heard = SERVERS.set_axis(["north", "south"])
    limits = pd.Series({"north": 10, "south": 12})
    assert Scenario(gains=TABLE, server_gains=heard, it_limit=limits).it_limit == (10, 12)
    with pytest.raises(ScenarioError, match="it_limit: .*servers in another order"):
        Scenario(gains=TABLE, server_gains=heard, it_limit=limits[::-1])


def test_positions():
    radio = {"noise_dbm": -114, "it_limit_dbm": -85, "max_power_dbm": 23, "error_db": 1}
    senders = pd.DataFrame({"x": [0, 60], "y": [0, 5]}, ["tx0", "tx1"])
    receivers = pd.DataFrame({"x_m": [9, 70], "y_m": [40, 50]}, ["rx0", "rx1"])
    site = Scenario(transmitters=senders, receivers=receivers, servers=[900, 0], **radio)
    assert site.receivers == ((9, 40), (70, 50))
    with pytest.raises(ScenarioError, match="another order"):
        site.replace(transmitters=senders, receivers=receivers[::-1])
    with pytest.raises(ScenarioError, match="x, y"):
        site.replace(receivers=receivers[["y_m", "x_m"]])
