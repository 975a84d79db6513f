"""In a file with several variables, sheets or columns, a decoy never stands in for the gains."""

import struct

import numpy as np
import openpyxl
import pytest
from scipy import sparse
from scipy.io import savemat

from specshare_env import ScenarioError, load_scenario
from specshare_env._files import matlab

GAINS = np.array([[1, 2.5, 2], [1.5, 0.8, 3], [2, 2, 1.2]])
DECOY = np.array([[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]])


@pytest.fixture(autouse=True)
def without_a_child_process(monkeypatch):
    """These files are not damaged, and each child process would take a second to start."""
    monkeypatch.setattr(matlab, "_contents", matlab._catalogue)


def cell(*items):
    cells = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells


def struct_array(field, *items):
    structs = np.zeros(len(items), dtype=[(field, object)])
    structs[field] = cell(*items)
    return structs


def nested(depth):
    return {"a": nested(depth - 1)} if depth else GAINS


def matlab_object(name, matlab_class):
    """The bytes of a variable such as a table or a string, which SciPy cannot write."""

    def element(kind, *data):
        size = sum(map(len, data))
        return struct.pack("<II", kind, size) + b"".join(data) + bytes(-size % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    numbers = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    ids = element(14, flags(13), element(5, struct.pack("<ii", 6, 1)), element(1), numbers)
    names = (element(1, text.encode()) for text in (name, "MCOS", matlab_class))
    return element(14, flags(17), *names, ids)


def mat(objects=(), suffix="", **variables):
    def write(folder):
        savemat(folder / "t.mat", variables)
        with (folder / "t.mat").open("ab") as file:
            file.writelines(matlab_object(*pair) for pair in objects)
        return folder / f"t.mat{suffix}"

    return write


def xlsx(hidden=(), suffix="", **sheets):
    def write(folder):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(list(row))
        book.save(folder / "t.xlsx")
        return folder / f"t.xlsx{suffix}"

    return write


def npz(folder):
    np.savez(folder / "t.npz", R=DECOY, gains=np.stack([GAINS, GAINS]))
    return folder / "t.npz"


def npy(array):
    def write(folder):
        np.save(folder / "t.npy", array)
        return folder / "t.npy"

    return write


def csv(text):
    def write(folder):
        (folder / "t.csv").write_text(text)
        return folder / "t.csv"

    return write


AS_TEXT = [[f"{gain}+1j" for gain in row] for row in GAINS]
# How to write each file, and the error to expect. None means that GAINS must be read.
CASES = {
    "cell array": (mat(gains=cell(GAINS, GAINS), R=DECOY), "'gains'.*cell array"),
    "nested cells": (mat(gains=cell("roof", cell(GAINS)), R=DECOY), "'gains'.*cell array"),
    "cells of any name": (mat(drops=cell(GAINS, "roof"), R=DECOY), "which variable.*drops, R"),
    "cells beside H": (mat(gains=cell(GAINS), H=DECOY), "which variable.*gains, H"),
    "struct array": (mat(s=struct_array("gain", GAINS, GAINS), R=DECOY), "s.gain.*struct array"),
    "struct in a cell": (mat(s={"drops": cell({"G": GAINS})}, R=DECOY), "s.drops.G.*cell array"),
    "struct of scalars": (mat(gains={"a": 1.0, "b": 2.0}, R=DECOY), "which variable"),
    "deep struct": (mat(s=nested(10), R=DECOY), "which variable"),
    "table": (mat([("gains", "table"), ("note", "string")], R=DECOY), "'gains'.*table"),
    "stack": (mat(gains=np.stack([GAINS, GAINS]), R=DECOY), r"shape \(2, 3, 3\)"),
    "not square": (mat(gains=GAINS[:2], R=DECOY), "which variable.*t.mat:R"),
    "complex": (mat(H=GAINS * 1j, R=DECOY), "complex"),
    "logical": (mat(G=GAINS > 1, R=DECOY), "which variable"),
    "logical field": (mat(suffix=":s.G", s={"G": GAINS > 0}), "logical"),
    "sparse": (mat(gains=sparse.csc_matrix(GAINS), R=DECOY), None),
    "named variable": (mat(suffix=":M", gains=cell(DECOY), M=GAINS), None),
    "gains beside other cells": (mat(G=GAINS, g0=[1.0, 2, 3], drops=cell(DECOY)), None),
    "labels and settings": (
        mat([("note", "string")], M=GAINS, names=cell("a", "b"), mask=GAINS > 1, h=1.5),
        None,
    ),
    "hidden sheet": (xlsx(["Gains"], Gains=GAINS, R=DECOY), "sheets are R, Gains.*t.xlsx:Gains"),
    "sheet of text": (xlsx(Gains=AS_TEXT, R=DECOY), "sheets are R, Gains"),
    "empty sheet": (xlsx(Gains=[], R=DECOY), "sheets are R, Gains"),
    "many sheets": (xlsx(R=DECOY, **{f"S{i}": [] for i in range(64)}, M=GAINS), "64 sheets"),
    "named hidden sheet": (xlsx(["M"], ":M", M=GAINS, Gains=DECOY), None),
    "sheet beside notes": (xlsx(Notes=[["Measured in May"]], M=GAINS), None),
    "archive": (npz, "cannot read '.npz'"),
    "array stack": (npy(np.stack([DECOY, GAINS])), r"shape \(2, 3, 3\)"),
    "record array": (npy(np.zeros((3, 3), dtype=[("R", float), ("G", float)])), "array of floats"),
    "column of lists": (csv('tx,rx,gain,R\n0,0,"[1, 2]",0.5\n'), "not a number"),
    "two matrices": (csv("R\n1,0.5\n0.5,1\n\ngains\n1,2.5\n1.5,0.8\n"), "square"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_gains_are_read_or_the_user_is_asked(case, tmp_path):
    write, error = CASES[case]
    path = write(tmp_path)
    if error is None:
        np.testing.assert_array_equal(load_scenario(path).gains, GAINS)
    else:
        with pytest.raises(ScenarioError, match=error):
            load_scenario(path)


@pytest.mark.parametrize("server_gains", [cell(1.0, 2.0, 1.0), 2.0])
def test_a_decoy_is_not_read_as_the_server_gains(server_gains, tmp_path):
    path = mat(server_gains=server_gains, R=DECOY)(tmp_path)
    with pytest.raises(ScenarioError, match="server_gains"):
        load_scenario({"gains": GAINS, "server_gains": path})
