"""Gain tables as spreadsheets, MATLAB and scripts save them."""

import numpy as np
import pytest
from scipy import io, sparse

from specshare_env import ScenarioError, load_scenario

GAINS = ((1.0, 3.25), (1.5, 0.8))
FORMS = {
    "clean": "1,3.25\n1.5,0.8\n",
    "byte-order mark": "1,3.25\n1.5,0.8".encode("utf-8-sig"),
    "excel unicode text": "1\t3.25\r\n1.5\t0.8\r\n".encode("utf-16"),
    "semicolons and decimal commas": "1;3,25\r\n1,5;0,8\r\n",
    "tabs and decimal commas": "1\t3,25\n1,5\t0,8",
    "spaces and decimal commas": "1 3,25\n1,5 0,8",
    "quoted decimal commas": '1,"3,25"\n"1,5","0,8"',
    "matlab ascii": "   1.0000000e+00   3.2500000e+00\n   1.5000000e+00   8.0000000e-01\n",
    "numpy header": "# rx0 rx1\n1 3.25\n1.5 0.8\n",
    "padding": " 1 , 3.25 \n 1.5 , 0.8 ",
    "quotes": '"1","3.25"\n"1.5","0.8"',
    "header": "rx0,rx1\n1,3.25\n1.5,0.8",
    "labels": "tx0,1,3.25\ntx1,1.5,0.8",
    "header and labels": "from/to,A,B\nA,1,3.25\nB,1.5,0.8",
    "labels with spaces": "\tUser 1\tUser 2\nUser 1\t1\t3.25\nUser 2\t1.5\t0.8",
    "receivers in rows": ",tx0,tx1\nrx0,1,1.5\nrx1,3.25,0.8",
    "mirrored corner": "to/from,A,B\nA,1,1.5\nB,3.25,0.8",
    "r": '"rx1" "rx2"\n"tx1" 1 3.25\n"tx2" 1.5 0.8',
    "r csv": '"","V1","V2"\n"1",1,3.25\n"2",1.5,0.8',
    "pandas": ",0,1\n0,1,3.25\n1,1.5,0.8",
    "pandas without index": "0,1\n1,3.25\n1.5,0.8",
    "pandas without header": "0,1,3.25\n1,1.5,0.8",
    "numbered users": "user,1,2\n1,1,3.25\n2,1.5,0.8",
    "title": "Gains measured on 3 May 2026, site 2\n\n1,3.25\n1.5,0.8",
    "title with spaces": "Campaign 7\n1 3.25\n1.5 0.8",
    "title, header and note": "Gains;;\n;a;b\na;1;3,25\nb;1,5;0,8\n;;\nSource: lab;;",
    "settings above": "Frequency,2.4\n,a,b\na,1,3.25\nb,1.5,0.8",
    "blank lines": "\n\n1,3.25\n\n1.5,0.8\n,\n\n",
    "empty columns": ",1,3.25,,\n,1.5,0.8,,",
    "separator hint": "sep=;\n1;3.25\n1.5;0.8",
    "legacy code page": "Émetteur;a;b\na;1;3,25\nb;1,5;0,8".encode("cp1252"),
}
REFUSED = {
    "typo": ("1,3.2x\n1.5,0.8", "line 1, column 2.*'3.2x'"),
    "typo in the first column": ("a,b\n1,3\nl.5,0.8", "line 3, column 1"),
    "words in a cell": ("a,about 1,2,3\nb,1,2,3\nc,1,2,3", "line 1, column 2"),
    "hole": ("1,,2\n1,2,3\n1,2,3", "line 1, column 2.*empty"),
    "missing first row": ("N/A,N/A\n1.5,0.8", "line 1, column 1"),
    "spreadsheet error": ("#DIV/0!,3\n1.5,0.8", "line 1, column 1"),
    "nan": ("1,NaN\n1.5,0.8", "user 0 to user 1 is nan"),
    "short row": ("1,3\n1.5", "line 2 has 1 values"),
    "short labelled row": ("a,1,2\nb,1", "must be square"),
    "short row under a title": ("Site, 5\na;1;2\nb;3", "line"),
    "missing row": ("1,2,2\n2,1,2", "must be square"),
    "missing row under a header": ("a1,a2,a3\n1,2,2\n2,1,2", "must be square"),
    "thousands": ("1\t1,250\n2\t1", "'1,250' is ambiguous"),
    "mixed marks": ("1;1.250\n0,5;1", "mixes"),
    "one cell or two": ("1,5", "must be square"),
    "negative": ("-90,-80\n-85,-92", "decibels.*gains_db"),
    "decibel heading": ("Gains (dB)\na,b\n1,3\n2,1", "mentions decibels"),
    "orders differ": (",A,B\nB,1,3\nA,2,1", "different orders"),
    "lettered orders differ": (",rx_B,rx_A\nTx A,1,3\nTx B,2,1", "different orders"),
    "receivers in the title": ("rows = receivers\n1,3\n2,1", "Transpose"),
    "path loss": ("Path loss,rx0,rx1\ntx0,120,115\ntx1,117,121", "path_loss_db"),
    "decibel comment": ("# gains in dB\n3,6\n6,3", "mentions decibels"),
    "one link a line": ("tx,rx,g,m\n0,0,1,5\n0,1,2,5\n1,0,2,5", "'1' to '1' is missing"),
    "server column": (",rx0,server\ntx0,1,2\nnoise,1,1", "'server'"),
    "totals": (",a,b,Total\na,1,2,3\nb,2,1,3\nTotal,3,3,6", "'Total'"),
    "numeric corner": ("0,1,2\n1,1,3\n2,2,1", "may be labels"),
    "words": ("no\ntable", "no table of numbers"),
    "too many users": ("1,1\n" * 300, "limit of 256"),
}


@pytest.fixture
def load(tmp_path):
    """Load a scenario file that names the table, from another folder than the current one."""

    def through_a_scenario(name, content=None, key="gains"):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        (tmp_path / "mine.toml").write_text(f'{key} = "{name}"')
        return load_scenario(tmp_path / "mine.toml").gains

    return through_a_scenario


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(load, form):
    assert load("g.csv", FORMS[form]) == GAINS


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(load, case):
    content, message = REFUSED[case]
    with pytest.raises(ScenarioError, match=f"g.csv: .*{message}"):
        load("g.csv", content)


def test_small_whole_numbers_are_not_taken_for_labels(load):
    assert load("g.csv", "1,2\n2,1") == ((1, 2), (2, 1))
    assert load("g.csv", "1,2,3\n2,1,1\n3,1,1")[0] == (1, 2, 3)
    assert load("g.csv", "2.5") == ((2.5,),)


def test_decibels(load):
    table = "Gain (dB)\n0;\N{MINUS SIGN}10,0\n-Inf;20"
    assert load("g.csv", table, "gains_db") == ((1, pytest.approx(0.1)), (0, 100))


def test_linear_gains_under_the_decibel_key(load):
    with pytest.raises(ScenarioError, match="mentions linear gains"):
        load("g.csv", "linear gains\n1e-12,3e-12\n2e-12,1e-12", "gains_db")


def test_a_table_alone_is_a_scenario(tmp_path):
    (tmp_path / "site.csv").write_text(FORMS["clean"])
    assert load_scenario(tmp_path / "site.csv").gains == GAINS


def test_numpy_files(load, tmp_path):
    for table in (np.array(GAINS), np.asfortranarray(GAINS), np.array(GAINS, ">f8")):
        np.save(tmp_path / "g.npy", table)
        assert load("g.npy") == GAINS
    for table, message in ((np.ones((2, 3)), "shape"), (np.eye(2) * 1j, "complex")):
        np.save(tmp_path / "g.npy", table)
        with pytest.raises(ScenarioError, match=message):
            load("g.npy")


def test_a_pickled_array_is_never_run(load, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.save(tmp_path / "g.npy", np.array([[Marker()]]), allow_pickle=True)
    with pytest.raises(ScenarioError, match="never unpickled"):
        load("g.npy")
    assert not (tmp_path / "ran").exists()


def test_matlab_files(load, tmp_path):
    path = tmp_path / "g.mat"
    io.savemat(path, {"G": GAINS, "noise": 1e-3, "note": "site"}, do_compression=True)
    assert load("g.mat") == GAINS
    io.savemat(path, {"G": sparse.csc_matrix(np.array(GAINS)), "H": np.eye(2)})
    assert load("g.mat:G") == GAINS
    with pytest.raises(ScenarioError, match=r"G, H.*g.mat:G"):
        load("g.mat")
    with pytest.raises(ScenarioError, match="-v7"):
        load("g.mat", b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("name", ["g.mat", "g.npy"])
def test_a_damaged_binary_file(load, name):
    with pytest.raises(ScenarioError, match="damaged"):
        load(name, b"not what it claims")


def test_a_matlab_file_that_crashes_its_reader(load, tmp_path):
    io.savemat(tmp_path / "g.mat", {"H": np.array(GAINS)})
    data = bytearray((tmp_path / "g.mat").read_bytes())
    data[176] = 0  # The type of the numbers.
    with pytest.raises(ScenarioError, match="damaged"):
        load("g.mat", bytes(data))


def test_a_lone_word_for_notes_above_a_table_is_refused_by_name(tmp_path):
    (tmp_path / "gains.csv").write_text("notes\n0.327\n")
    with pytest.raises(ScenarioError, match="its columns hold other quantities"):
        load_scenario(tmp_path / "gains.csv")
