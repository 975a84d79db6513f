import gc
import json
import os
import sys

os.environ["OMP_NUM_THREADS"] = "1"  # Tests run side by side, and torch's threads would spin.
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import HealthCheck, settings

from doors import cap_default_episodes, drop_reference_rows, main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The imported libraries stay to the end, so the garbage collector need not walk them."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def one_torch_thread():
    """Dask resets OMP_NUM_THREADS, and torch may read it only afterwards."""
    os.environ["OMP_NUM_THREADS"] = "1"
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


def _no_constants(word):
    raise AssertionError(f"{word} is not strict JSON")


@pytest.fixture
def no_reference_rows(monkeypatch):
    """For a test that reads only its own entries' rows. The others take most of the time."""
    drop_reference_rows(monkeypatch)


@pytest.fixture
def few_episodes(monkeypatch):
    """256 for 8,192, where a test turns on no estimate's precision. Only in this process."""
    cap_default_episodes(monkeypatch, 256)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. Returns its output (parsed with --json), or its error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        if status:
            return err
        return json.loads(out, parse_constant=_no_constants) if "--json" in arguments else out

    return run
