"""Scenario files as people save them."""

import json

import pytest

from oracles import ASYMMETRIC
from specshare_env import PRESETS, Scenario, ScenarioError, load_scenario

EXPECTED = Scenario(name="mine", **ASYMMETRIC)
CLEAN = {
    "toml": "".join(f"{key} = {value}\n" for key, value in ASYMMETRIC.items()),
    "yaml": "".join(f"{key}: {value}\n" for key, value in ASYMMETRIC.items()),
    "json": json.dumps(ASYMMETRIC, indent=2),
}
SAVED = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n\n" + text.replace("\n", "\n\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "hyphens": lambda text: text.replace("server_gains", "Server-Gains").encode(),
    "quoted numbers": lambda text: text.replace("0.85", '"0.85"').replace("3]", '" 3 "]').encode(),
    "quoted decimal comma": lambda text: text.replace("0.85", '"0,85"').encode(),
    "bare exponent": lambda text: text.replace("0.85", "85e-2").encode(),
}


@pytest.fixture
def load(tmp_path):
    def write_and_load(suffix, content):
        path = tmp_path / f"mine.{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return write_and_load


@pytest.mark.parametrize("suffix", CLEAN)
@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_result(load, suffix, form):
    assert load(suffix, SAVED[form](CLEAN[suffix])) == EXPECTED


@pytest.mark.parametrize("suffix", CLEAN)
@pytest.mark.parametrize("preset", PRESETS)
def test_a_printed_preset_loads_as_the_preset(cli, load, preset, suffix):
    text = cli("scenarios", preset, "--format", suffix)
    assert load(suffix, text) == load_scenario(preset).replace(name="mine")


def test_yaml_numbers_mean_what_they_say(load):
    scenario = load("yaml", "gains: [&row [1, 1], *row]\nnoise: 1e-9\nit_limit: 010\ntarget: ~")
    assert (scenario.noise, scenario.it_limit, scenario.target) == ((1e-9, 1e-9), 10, None)


def test_a_legacy_code_page_in_a_comment(load):
    assert load("toml", ("# 25 °C\n" + CLEAN["toml"]).encode("cp1252")) == EXPECTED


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 40)}]\n" for n in range(1, 7)
)
REFUSED = {
    "toml duplicate": ("toml", "gains = [[1]]\nnoise = 1\nnoise = 2\n", "noise = 2.*twice"),
    "yaml duplicate": ("yaml", "gains: [[1]]\nnoise: 1\nnoise: 2", "'noise' appears twice"),
    "json duplicate": ("json", '{"noise": 1, "noise": 2}', "'noise' appears twice"),
    "decibel twin": ("toml", "gains = [[1]]\ngains_db = [[0]]", "both set gains"),
    "misspelt": ("yaml", "gains: [[1]]\nit_limt: 3", "Did you mean 'it_limit'"),
    "negative": ("json", '{"gains": [[-90]]}', "gains_db"),
    "nan": ("json", '{"gains": [[NaN]]}', r"gains\[0\]\[0\].*not a finite"),
    "infinity": ("yaml", "gains: [[1]]\nnoise: .inf", r"noise\[0\].*not a finite"),
    "sexagesimal": ("yaml", "gains: [[1]]\nit_limit: 1:30", "it_limit.*not a number"),
    "empty value": ("yaml", "gains: [[1]]\ndiscount:", "discount.*empty"),
    "huge integer": ("json", '{"gains": [[' + "9" * 400 + "]]}", "not a finite"),
    "empty": ("toml", "", "holds no keys"),
    "a list": ("json", "[1]", "holds no keys"),
    "two documents": ("yaml", "gains: [[1]]\n---\ngains: [[2]]", "several documents"),
    "toml syntax": ("toml", "gains = [[1]]\nnoise = 0,5\n", "line 2"),
    "json syntax": ("json", '{"gains": [[1]],}', "trailing commas"),
    "unknown encoding": ("toml", 'name = "Мост"'.encode("cp1251"), "as UTF-8"),
    "binary": ("toml", b"PK\x03\x04\x00\x00", "not a text file"),
    "spreadsheet": ("ods", "", "Use .toml"),
    "python tag": ("yaml", "gains: !!python/object/apply:os.getpid []", "tag .* is not supported"),
    "alias bomb": ("yaml", BOMB, "aliases are expanded"),
    "alias loop": ("yaml", "gains: &a [*a]", "alias"),
    "deep yaml": ("yaml", "gains: " + "[" * 500, "nests deeper"),
    "deeper yaml": ("yaml", "gains: " + "[" * 50_000, "nest"),
    "deep json": ("json", "[" * 50_000, "nests deeper"),
    "deep toml": ("toml", "gains = " + "[" * 50_000, "nests deeper"),
    "deep toml key": ("toml", "a." * 50_000 + "a = 1", "nests deeper"),
    "too large": ("toml", "#" * (4 * 2**20 + 1), "limit of 4 MiB"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(load, case):
    suffix, content, message = REFUSED[case]
    with pytest.raises(ScenarioError, match=f"mine.{suffix}: .*{message}"):
        load(suffix, content)
