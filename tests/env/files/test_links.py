import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from specshare_env import ScenarioError, load_scenario

LOSSES, HEARD = np.array([[80.5, 75], [72, 83]]), np.array([[110, 111.5], [120, 118]])
REST = {"noise_dbm": -114, "it_limit_dbm": -85, "max_power_dbm": 23, "error_db": 1}
LINKS = [(f"tx{i}", f"rx{j}", loss) for (i, j), loss in np.ndenumerate(LOSSES)]
LINKS += [(f"tx{i}", f"server {m}", loss) for (m, i), loss in np.ndenumerate(HEARD)]
TEXT = "transmitter,receiver,path loss (dB)\n" + "".join(f"{a},{b},{x}\n" for a, b, x in LINKS)


def assert_read(path, key="path_loss_db", **more):
    scenario = load_scenario(REST | {key: path} | more)
    assert -10 * np.log10(scenario.gains) == pytest.approx(LOSSES)
    assert -10 * np.log10(scenario.server_gains) == pytest.approx(HEARD)


def saved(tmp_path, text):
    (tmp_path / "links.csv").write_text(text)
    return tmp_path / "links.csv"


@given(st.permutations(LINKS), st.permutations(range(7)), st.sampled_from(",;\t"))
def test_lines_and_columns_in_any_order(tmp_path_factory, links, order, separator):
    rows = [("Tx", "Rx ID", "PL_dB", "distance_m", "tx_power_dbm", "antenna gain", "note")]
    rows += [
        (a, b, str(x).replace(".", ".,"[separator == ";"]), 50, 23, 3, "ok") for a, b, x in links
    ]
    lines = [separator.join(str(row[column]) for column in order) for row in rows]
    assert_read(saved(tmp_path_factory.mktemp("links"), "\n".join(["Survey 7", "", *lines])))


@pytest.mark.parametrize(
    "names",
    [
        ("0", "1", "0", "1"),
        ("B", "c", "b", "C"),
        ("ap2", "ap10", "sta2", "sta10"),
        ("Tx 01", "Tx 2", "RX_1", "rx2"),
    ],
)
def test_how_the_ends_of_a_link_are_paired(tmp_path, names):
    text = TEXT
    for old, new in zip(("tx0", "tx1", "rx0", "rx1"), names, strict=True):
        text = text.replace(old, new)
    assert_read(saved(tmp_path, text))


def test_gains_without_a_header_and_a_named_column(tmp_path):
    assert_read(
        saved(tmp_path, "".join(f"{a} {b[0:6]}{b[7:]} {-x}\n" for a, b, x in LINKS)), "gains_db"
    )
    both = "from,to,loss day,loss night\n" + "".join(f"{a},{b},1,{x}\n" for a, b, x in LINKS)
    assert_read(f"{saved(tmp_path, both)}:loss night")
    with pytest.raises(ScenarioError, match="which column"):
        assert_read(tmp_path / "links.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("tx1,rx0,72.0\n", ""), "from 'tx1' to 'rx0' is missing"),
        (TEXT.replace("tx1,server 1,118.0\n", ""), "from 'tx1' to 'server 1' is missing"),
        (TEXT.replace("72.0", ""), "line 4, the link from 'tx1' to 'rx0', has no"),
        (TEXT.replace("72.0", "n/a"), "line 4, column 3"),
        (TEXT.replace("72.0", "72,5"), "line 4 has 4 cells"),
        (TEXT + "tx0,rx0,81\n", "lines 2 and 10 both"),
        (TEXT.replace("rx1", "roof"), "'roof' has no transmitter"),
        (TEXT.replace("path loss (dB)", "rssi_dbm"), "which column"),
    ],
)
def test_refusals_name_the_link(tmp_path, text, message):
    with pytest.raises(ScenarioError, match=message):
        assert_read(saved(tmp_path, text))


def test_losses_are_not_taken_for_gains(tmp_path):
    for key in ("gains", "gains_db"):
        with pytest.raises(ScenarioError, match="path_loss_db"):
            assert_read(saved(tmp_path, TEXT), key)


def test_server_tables_of_their_own(tmp_path):
    savemat(tmp_path / "site.mat", {"survey": {"users": LOSSES, "servers": HEARD}})
    np.save(tmp_path / "heard.npy", HEARD)
    (tmp_path / "rows.csv").write_text("server;tx0;tx1\nnorth;110;111,5\nsouth;120;118\n")
    (tmp_path / "columns.csv").write_text(",north,south\ntx0,110,120\ntx1,111.5,118\n")
    saved(tmp_path, TEXT)
    for name in ("site.mat:survey.servers", "heard.npy", "rows.csv", "columns.csv", "links.csv"):
        assert_read(tmp_path / "site.mat:survey.users", server_path_loss_db=tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",tx0,tx1\na,110,111\nb,120,118\nTotal,230,229", "'Total'"),
        (",tx0,tx1\na,about 110,111\nb,120,118", "must be a number"),
        (",tx1,tx0\na,110,111\nb,120,118", "Sort them"),
    ],
)
def test_a_suspect_table_of_servers_is_refused(tmp_path, text, message):
    with pytest.raises(ScenarioError, match=message):
        assert_read(LOSSES, server_path_loss_db=saved(tmp_path, text))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    links = [["Campaign 3"], [], [None, "from", "to", "loss"], *([None, *link] for link in LINKS)]
    assert_read(workbook(tmp_path / "one.xlsx", Notes=[["Measured in May"]], Links=links))
    matrix = [["", "rx0", "rx1"], ["tx0", "80.5", 75], ["tx1", 72, 83]]
    both = workbook(tmp_path / "two.xlsx", Users=matrix, Servers=HEARD.tolist())
    assert_read(f"{both}:users", server_path_loss_db=f"{both}:Servers")
    with pytest.raises(ScenarioError, match="sheets are Day, Night"):
        assert_read(workbook(tmp_path / "days.xlsx", Day=matrix, Night=matrix))


def test_limits_on_a_workbook(tmp_path):
    path = workbook(tmp_path / "bomb.xlsx", Links=LOSSES.tolist())
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**26)
    assert path.stat().st_size < 2**20
    with pytest.raises(ScenarioError, match="unpacks to more"):
        assert_read(path)
    book = openpyxl.Workbook()
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(ScenarioError, match="has more than"):
        assert_read(path)
    path.write_text("tx,rx,loss")
    with pytest.raises(ScenarioError, match="damaged"):
        assert_read(path)
