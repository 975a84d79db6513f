"""Amplitudes and complex coefficients are no power gains, and a refusal names its real cause."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from specshare_env import Scenario, ScenarioError, SpecShareWarning, load_scenario

GAINS = np.array([[1.0, 2.25], [4, 0.64]])
ROOTS = np.sqrt(GAINS)
PLACES = ["column", "list title", "corner", "comment", "sheet", "frame"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def links(**columns):
    values = {name: np.ravel(table) for name, table in columns.items()}
    return pd.DataFrame({"tx": [0, 0, 1, 1], "rx": [0, 1, 0, 1], **values})


def saved(content, name="t.csv"):
    with open(name, "wb") as file:  # noqa: PTH123
        file.write(content if isinstance(content, bytes) else content.encode())
    return name


def holding(place, **tables):
    """A file or frame that has the tables' names in this place."""
    name, table = next(iter(tables.items()))
    if place == "variable":
        savemat("t.mat", tables)
        return "t.mat"
    if place == "sheet":
        with pd.ExcelWriter("t.xlsx") as book:
            for title, rows in tables.items():
                pd.DataFrame(rows).to_excel(book, sheet_name=title)
        return "t.xlsx"
    if place == "frame":
        return links(**tables)
    texts = {
        "column": links(**tables).to_csv(index=False),
        "list title": f"{name}\n{links(value=table).to_csv(index=False)}",
        "corner": pd.DataFrame(table, ["a", "b"], ["a", "b"]).to_csv(index_label=name),
        "comment": f"# {name}\n{pd.DataFrame(table).to_csv(index=False, header=False)}",
    }
    return saved(texts[place])


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "name",
    ["Amplitudes", "|h|", "| h |", "|S21|", "abs(h)", "Habs", "h_mag", "voltage gain", "sqrt_gain"],
)
def test_amplitudes_are_refused(place, name):
    with pytest.raises(ScenarioError, match="amplitudes.*squares"):
        Scenario(gains=holding(place, **{name: ROOTS}))


@pytest.mark.parametrize("key", ["gains", "server_gains", "gains_db", "path_loss_db"])
def test_amplitudes_are_refused_under_every_key(key):
    keys = {"gains": GAINS} if key == "server_gains" else {}
    with pytest.raises(ScenarioError, match="amplitudes"):
        Scenario(**keys, **{key: holding("variable", H_abs=ROOTS / 1e4)})


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("name", ["|h|^2", "|h|²", "abs2", "abs(h).^2", "squared magnitude"])
def test_their_squares_are_read(place, name):
    assert Scenario(gains=holding(place, **{name: GAINS})).gains == pytest.approx(GAINS)


@pytest.mark.parametrize("place", PLACES)
def test_a_magnitude_in_decibels_is_a_gain_in_decibels(place):
    table = holding(place, magnitude_db=20 * np.log10(ROOTS))
    assert Scenario(gains_db=table).gains == pytest.approx(GAINS)


@pytest.mark.parametrize(
    "text", ["|a|b|\na|1|2.25\nb|4|0.64", "# order of magnitude\n1,2.25\n4,0.64"]
)
def test_what_only_looks_like_an_amplitude_is_read(text):
    assert Scenario(gains=saved(text)).gains == pytest.approx(GAINS)


def test_a_name_that_may_mean_either_gets_a_warning():
    np.save("amplitudes.npy", GAINS)
    for table in ("amplitudes.npy", holding("column", abs_gain=GAINS)):
        with pytest.warns(SpecShareWarning, match="amplitudes"):
            assert Scenario(gains=table).gains == pytest.approx(GAINS)


@pytest.mark.parametrize("place", ["column", "sheet", "variable"])
@pytest.mark.parametrize("names", [("amplitude", "phase"), ("h_re", "h_im"), ("I", "Q")])
def test_no_part_of_a_complex_coefficient_is_advised_or_read(place, names):
    file = holding(place, **dict.fromkeys(names, ROOTS))
    for source in (file, *(f"{file}:{name}" for name in names)):
        with pytest.raises(ScenarioError, match="amplitudes") as refusal:
            Scenario(gains=source)
        assert "as in" not in str(refusal.value)


@pytest.mark.parametrize("place", ["sheet", "variable"])
def test_the_advised_name_gives_the_gains(place):
    file = holding(place, H_abs=ROOTS, G=GAINS)
    with pytest.raises(ScenarioError, match=f'"{file}:G"'):
        Scenario(gains=file)
    assert Scenario(gains=f"{file}:G").gains == pytest.approx(GAINS)


SPELLINGS = [
    "0.9-0.2i",
    " (9.0e-01+-2.0e-01j)",
    "0.9 + 0.2im",
    "0.9+j0.2",
    "0.9 - 0.2*I",
    "1+i",
    "0.2j",
    "0.9∠30°",
]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("number", SPELLINGS)
def test_complex_numbers_are_called_so(number, separator):
    matrix = f"{number}@{number}\n" * 2
    listed = "tx@rx@coefficient\n" + "".join(f"{i}@{j}@{number}\n" for i in "01" for j in "01")
    for text in (matrix, listed):
        with pytest.raises(ScenarioError, match=r"complex.*abs\(h\) \*\* 2"):
            Scenario(gains=saved(text.replace("@", separator)))


@pytest.mark.parametrize(
    "keys",
    [
        {"gains": [["1+2i"]]},
        {"gains": pd.DataFrame(GAINS + 1j)},
        {"gains": " (0.9,-0.2) (1,0)\n" * 2},
        {"gains": "re0,im0,re1,im1\n" + "1,2,3,4\n" * 2},
        {"gains": GAINS, "server_gains": "(1+2j),(2+1j)\n1,1"},
    ],
)
def test_complex_numbers_elsewhere(keys):
    files = {key: saved(value) for key, value in keys.items() if isinstance(value, str)}
    with pytest.raises(ScenarioError, match="complex"):
        load_scenario(keys | files)


def archive():
    file = io.BytesIO()
    np.savez(file, gains=GAINS)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.mat", "# Created by Octave 8.4.0\n# name: H\n 1 2\n 2 1\n", "Octave.*-v7"),
        ("t.mat", "# name: H\n# type: matrix\n 1 2\n 2 1\n", "Octave.*-v7"),
        ("t.mat", b"Octave-1-L\0\1", "Octave.*-v7"),
        ("t.mat", b"\x89HDF\r\n\x1a\n\0", "HDF5.*-v7"),
        ("t.mat", gzip.compress(b"# name: H", mtime=0), "gzip.*-v7"),
        ("t.mat", "   1.0e+00   2.0e+00\n   2.0e+00   1.0e+00\n", r"plain text.*\.txt"),
        ("t.xlsx", "1,2\n2,1\n", r"plain text.*\.txt"),
        ("t.xlsx", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0", r"old \.xls"),
        ("t.npy", archive(), r"\.npz.*numpy.save"),
        ("t.npy", b"", "empty"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_file_in_another_format_is_not_called_damaged(name, content, message):
    with pytest.raises(ScenarioError, match=message) as refusal:
        load_scenario(saved(content, name))
    assert "damaged" not in str(refusal.value)


def test_a_matlab_file_without_the_array():
    savemat("t.mat", {"H": np.array([[GAINS, "roof"]], dtype=object)})
    with pytest.raises(ScenarioError, match="no numeric array.*cell"):
        load_scenario("t.mat")
    savemat("t.mat", {"G": GAINS})
    with pytest.raises(ScenarioError, match="no numeric array called 'H'.*G"):
        load_scenario("t.mat:H")
