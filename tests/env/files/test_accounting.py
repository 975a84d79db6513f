"""Every filled cell is accounted for, and nothing is chosen by elimination."""

import re
import runpy
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from specshare_env import ScenarioError, SpecShareWarning, load_scenario

LOSSES, HEARD = [[80, 95], [97, 82]], [[110, 111], [120, 118]]
RADIO = {"noise_dbm": -114, "it_limit_dbm": -85, "max_power_dbm": 23, "error_db": 1}
PAIRS = [(i, j, LOSSES[i][j]) for i in range(2) for j in range(2)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def losses(users=LOSSES, servers=110):
    site = load_scenario(RADIO | {"path_loss_db": users, "server_path_loss_db": servers})
    tables = site.gains, np.atleast_2d(site.server_gains)
    return [(-10 * np.log10(table)).round(6).tolist() for table in tables]


def text(content, name="t.csv"):
    with open(name, "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write(content)
    return name


def links(heads, row):
    return text("\n".join([heads, *(row.format(i=i, j=j, x=x) for i, j, x in PAIRS)]))


def workbook(name="t.xlsx", change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(name)
    return name


@pytest.mark.parametrize(
    ("heads", "row"),
    [
        ("src,dst,min_coupling_loss,walls", "{i},{j},{x},1"),
        ("src,dst,packet_loss,tx_rx_path_loss", "{i},{j},0.1,{x}"),
        ("src,dst,loss_min,loss_mean,loss_std", "{i},{j},1,{x},2"),
        ("src,dst,distance_m,measured_db,note", "{i},{j},50,{x},ok"),
        ("src,dst,whatever", "{i},{j},{x}"),
    ],
)
def test_the_column_whose_name_says_it_or_the_only_one(heads, row):
    assert losses(links(heads, row))[0] == LOSSES


@pytest.mark.parametrize(
    ("heads", "row"),
    [
        ("src,dst,mean_rssi,pdr", "{i},{j},-{x},0.99"),
        ("src,dst,rssi,foo", "{i},{j},-{x},11"),
        ("src,dst,rssi,loss", "{i},{j},-{x},0.0{x}"),
        ("src,dst,distance,walls", "{i},{j},{x},1"),
        ("src,dst,foo,bar", "{i},{j},{x},1"),
        ("src,dst,rssi,loss", "{i},{j},-{x},{i}{j}"),
        ("src,dst,gain_db,insertion_loss_db", "{i},{j},-{x},{i}{j}"),
        ("src,dst,measured_db,fspl_db", "{i},{j},{x},7{j}"),
    ],
)
def test_no_column_is_taken_by_elimination(heads, row):
    with pytest.raises(ScenarioError, match=r"which column.*t\.csv:"):
        losses(links(heads, row))


def test_an_empty_column_is_not_replaced_by_another():
    with pytest.raises(ScenarioError, match="has no 'path_loss_db'"):
        losses(links("tx,rx,path_loss_db,temp", "{i},{j},,2{j}"))


def test_a_sheet_is_not_taken_for_the_other_key():
    both = workbook(**{"Users": LOSSES, "Server losses": HEARD})
    assert losses(both, both) == [LOSSES, HEARD]
    with pytest.raises(ScenarioError, match="which sheet"):
        losses(servers=workbook(Losses=LOSSES, Protected=HEARD))
    assert losses(workbook(**{"Floor 2": LOSSES}))[0] == LOSSES


def test_an_unfamiliar_column_beside_others_is_named_in_a_warning():
    with pytest.warns(SpecShareWarning, match="'foo'"):
        assert losses(links("src,dst,distance_m,foo", "{i},{j},50,{x}"))[0] == LOSSES


@pytest.mark.parametrize(
    "heads", ["Time(sec),CellId,IMSI,pathLoss(dB)", "a,b,c,d", "# t bs ue x", ""]
)
def test_four_links_in_four_columns_are_not_four_users(heads):
    with pytest.raises(ScenarioError, match="one link per line"):
        losses(links(heads, "0.1,{i},{j},{x}"))


@pytest.mark.parametrize(
    "table",
    [
        ",tx0,tx1\nrx0,80,97\nrx1,95,82",
        "to/from,A,B\nA,80,97\nB,95,82",
        "dst,0,1\n0,80,97\n1,95,82",
        "Rx - Tx,a,b\na,80,97\nb,95,82",
        "tx,a,b\nrx,,\na,80,97\nb,95,82",
        "# tx0 tx1\n80 97\n95 82",
        ",transmitter\n,A,B\nA,80,97\nB,95,82",
        "node,101,107\n101,80,95\n107,97,82",
        ",rx0,rx1,note\ntx0,80,95,roof\ntx1,97,82,",
    ],
)
def test_labels_decide_which_way_round_a_matrix_is(table):
    assert losses(text(table))[0] == LOSSES


@pytest.mark.parametrize(
    ("table", "heard"),
    [
        ("user,loss\n0,110\n1,111", HEARD[:1]),
        (",0,1\n0,110,111\n1,120,118", HEARD),
        ("server0,server1\n110,120\n111,118", HEARD),
        ("tx,north,south\n1,110,120\n2,111,118", HEARD),
        (",north,south\nuser 0,110,120\nuser 1,111,118", HEARD),
        ("Losses to the servers\nnorth,110,111\nsouth,120,118\nSource: the lab", HEARD),
    ],
)
def test_labels_decide_which_numbers_are_a_servers(table, heard):
    assert losses(servers=text(table))[1] == heard


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("names", [("server0", "server1"), ("north", "south")])
@pytest.mark.parametrize("cells", ["#DIV/0!,#DIV/0!", "n/a,n/a", ",", "l2O,I18", "foo,foo", "12"])
def test_a_damaged_row_of_a_server_is_never_dropped(cells, names, is_first):
    rows = [f"{names[0]},110,111", f"{names[1]},{cells}"][:: 1 - 2 * is_first]
    with pytest.raises(ScenarioError, match=f"line {2 - is_first}"):
        losses(servers=text("\n".join(rows)))


@pytest.mark.parametrize(
    "table",
    [
        "0,1\n110,111",
        "110,111\nErr:502,Err:502",
        "110;111\n#ÜBERLAUF!;118",
        "name,u1,u2\nRadar,110,111\nTV tower north,pending,118",
        "name,u1,u2\nRadar,110,111\nTV tower north,,",
        "name,u1,u2\nRadar,110,111\n\nTV mast,x,x",
        "Radar,x80,y81\nTV,120,118",
        "user,loss_db,distance_m\nA,110,120\nB,111,150",
        "user,server,loss_db\n1,1,110\n2,1,111",
        "1,110\n2,111",
        "#N/A,#N/A\n110,111",
        "tx,server0,server1\ntx0,110,\ntx1,111,",
        "tx,rx,loss\n0,server0,110\n1,server0,111\n0,sever1,120\n1,sever1,118",
        "tx,rx,loss\n0,server0,110\n1,server0,111\n0;server1;120\n1;server1;118",
    ],
)
def test_other_suspect_tables_of_servers(table):
    with pytest.raises(ScenarioError):
        losses(servers=text(table))


def test_two_tables_must_agree_on_the_users():
    users = text(",B,A\nB,80,95\nA,97,82", "users.csv")
    with pytest.raises(ScenarioError, match="another order"):
        losses(users, text(",A,B\nserver,110,111"))
    with pytest.raises(ScenarioError, match="same table"):
        losses(users, users)


def test_a_missing_direct_link_is_not_advised_a_loss():
    with pytest.raises(ScenarioError, match="own link") as refusal:
        losses(text("src,dst,loss\n0,1,95\n1,0,97"))
    assert "200 dB" not in str(refusal.value)


@pytest.mark.parametrize("saved", [b"<v></v>", b"<v>0</v>", b"<v>95</v>"])
def test_a_formula_counts_only_if_it_was_calculated(saved):
    first = workbook("first.xlsx", Sheet1=[[80, "=90+5"], [97, 82]])
    with zipfile.ZipFile(first) as old, zipfile.ZipFile("t.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f>" + saved, old.read(name)))
    if b"95" in saved:
        assert losses("t.xlsx")[0] == LOSSES
    else:
        with pytest.raises(ScenarioError, match=r"line 1, column 2.*formula.*save"):
            losses("t.xlsx")


def test_what_is_hidden_is_no_data():
    def hide(kind, key):
        return lambda book: setattr(getattr(book["A"], kind)[key], "hidden", True)

    for change in (hide("row_dimensions", 2), hide("column_dimensions", "B")):
        with pytest.raises(ScenarioError, match="hidden"):
            losses(servers=workbook(change=change, A=HEARD))
    rows = [["tx", "rx", "loss", "distance"], *([*pair, 50] for pair in PAIRS)]
    assert losses(workbook(change=hide("column_dimensions", "D"), A=rows))[0] == LOSSES
    old = workbook(
        change=lambda book: setattr(book["A"], "sheet_state", "hidden"), A=HEARD, B=LOSSES
    )
    assert (losses(old)[0], losses(f"{old}:A")[0]) == (LOSSES, HEARD)


def test_a_matlab_variable_is_taken_by_its_name():
    savemat("t.mat", {"pos": [[0, 0], [60, 0]], "survey": {"PL": LOSSES, "servers": HEARD}})
    assert losses("t.mat", "t.mat") == [LOSSES, HEARD]
    savemat("t.mat", {"pos": [[0, 0], [60, 0]]})
    with pytest.raises(ScenarioError, match="which variable"):
        losses("t.mat")


def test_a_command_says_what_it_read(capsys, monkeypatch):
    name = links("tx,rx,distance,gain_db", "{i},{j},50,-{x}")
    text(f'gains_db = "{name}"\nnoise = 1e-10', "site.toml")
    monkeypatch.setattr("sys.argv", ["specshare", "check", "site.toml", "--json"])
    with pytest.raises(SystemExit):
        runpy.run_module("specshare_training", run_name="__main__")
    assert capsys.readouterr().err == (
        "Read t.csv, column 'gain_db': 2 users, 0 servers, direct gains from -82 to -80 dB\n"
    )


DAMAGE = ["#DIV/0!", "#N/A", "n/a", "", "8O.5", "?", "tbd", "=1+", "<-120"]


@st.composite
def layouts(draw, for_servers):
    """A table of losses, the rows that someone wrote it as, and whether any cell is damaged."""
    users = draw(st.integers(2, 5))
    ends = draw(st.integers(1, 4)) if for_servers else users
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    table = rng.uniform(*((105, 115) if for_servers else (70, 100)), (users, ends)).round(2)
    senders = [f"tx{i}" for i in range(users)]
    receivers = [f"{'server' if for_servers else 'rx'}{j}" for j in range(ends)]
    cells = table.astype(object)
    spoilt = draw(st.sampled_from(["no", "no", "cell", "row", "column"]))
    row, column = rng.integers(table.shape)
    places = {"no": (slice(0),), "cell": (row, column), "row": row, "column": (..., column)}
    cells[places[spoilt]] = damage = draw(st.sampled_from(DAMAGE))
    layout = draw(st.sampled_from(["list", "matrix", "turned", "bare"]))
    if layout == "list":
        rows = [[senders[i], receivers[j], x, 40 + i, "ok"] for (i, j), x in np.ndenumerate(cells)]
        rows = [
            ["src", "dst", "path loss (dB)", "distance_m", "note"],
            *draw(st.permutations(rows)),
        ]
        order = draw(st.permutations(range(5)))
        rows = [[row[at] for at in order] for row in rows]
    elif layout == "bare":
        rows = (cells.T if for_servers else cells).tolist()
        if for_servers and not damage and spoilt != "no":  # A blank row leaves no trace.
            rows.append(["n/a"] * users)
    else:
        down, across = (senders, receivers) if layout == "matrix" else (receivers, senders)
        body = cells if layout == "matrix" else cells.T
        rows = [["", *across], *([label, *row] for label, row in zip(down, body, strict=True))]
        if draw(st.booleans()):
            rows = [[*row, "checked" if at else "comment"] for at, row in enumerate(rows)]
    above = draw(st.sampled_from([[], [["Survey of the north site"], []]]))
    below = draw(st.sampled_from([[], [[], ["Source: the lab"]]]))
    return (table.T if for_servers else table).tolist(), above + rows + below, spoilt != "no"


@pytest.mark.parametrize("for_servers", [False, True])
@settings(max_examples=250)
@given(data=st.data(), form=st.sampled_from([",", ";", "\t", "xlsx"]))
def test_a_random_layout_loads_exactly_or_is_refused(for_servers, data, form):
    table, rows, is_damaged = data.draw(layouts(for_servers))
    if form == "xlsx":
        name = workbook(Table=rows)
    else:
        name = text("\n".join(form.join(map(str, row)) for row in rows))
    users = (80 + 15 * (1 - np.eye(len(table[0])))).tolist()
    arguments = (users, name) if for_servers else (name,)
    if is_damaged:
        with pytest.raises(ScenarioError):
            losses(*arguments)
    else:
        assert losses(*arguments)[for_servers] == table


@pytest.mark.parametrize("corner", ["rx/tx", "Receiver \\ Transmitter", "to/from", "server/tx"])
def test_a_servers_corner_may_call_them_receivers(corner):
    assert losses(servers=text(f"{corner},A,B\nnorth,110,111\nsouth,120,118"))[1] == HEARD


@pytest.mark.parametrize("rows", [("tx01", "tx02"), ("tx1.0", "tx2.0"), ("tx1", "tx2")])
def test_users_out_of_order_are_refused_however_their_numbers_are_written(rows):
    with pytest.raises(ScenarioError, match="different orders"):
        losses(text(f",rx2,rx1\n{rows[0]},95,80\n{rows[1]},82,97"))


@pytest.mark.parametrize("between", ["", "\n", "# May\n"])
def test_other_quantities_are_refused_under_a_header_that_stands_apart(between):
    with pytest.raises(ScenarioError, match="other quantities"):
        losses(servers=text(f"distance,loss\n{between}900,111\n950,118"))
