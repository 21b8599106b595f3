import os
import shutil
import tomllib
from pathlib import Path

import pytest

import creditfolio as cf

PRESET = """version = 1
correlation = 0.2
migration = "sp"
spread-volatility = 0.4
spread-correlation = 0.6
constant-duration = true
rating-spreads = {BB = 0.03, B = 0.045}
pd-table = {BBB = 0.002, BB = 0.01, B = 0.04, CCC = 0.2}
[sources]
pd-table = "judgement"
spread-volatility = {source = "Made up", standard-error = 0.05}
"""


@pytest.fixture
def preset(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("presets")
    (folder / "small.toml").write_text(PRESET, encoding="utf-8")
    monkeypatch.setattr("creditfolio.inputs.settings_file.PRESETS", folder)


def figures(answer):
    return {key: value for key, value in answer.items() if key not in ("inputs", "assumptions", "warnings")}


def test_each_input_shows_its_source(run, preset):
    Path("mine.toml").write_text("preset = 'small'\nspread-correlation = 0.5\nrisk-aversion = 7", encoding="utf-8")
    used = run("allocate holdings.csv --settings mine.toml --risk-aversion 9 --json").json["inputs"]
    sources = [used[name]["source"] for name in ("migration", "spread_correlation", "risk_aversion", "risk_free")]
    assert sources == ["preset", "mine.toml", "typed", "default"]


def test_the_preset_is_the_same_in_python(run, preset):
    model = cf.DefaultModel.preset("small", spread_volatility=None, correlation=0.3)
    line = "allocate holdings.csv --preset small --spread-volatility none --correlation 0.3 --json"
    assert run(line).json == cf.allocate(cf.read_portfolio("holdings.csv"), model).to_dict()


def test_a_preset_can_be_switched_off_part_by_part(run, preset):
    off = "--migration none --spread-volatility none --no-constant-duration --correlation none --pd-table none"
    assert run(f"allocate holdings.csv --preset small {off} --json").json == run("allocate holdings.csv --json").json


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "allocate --preset small --risk-aversion 12",
        "allocate --pd-table pds.csv --migration sp --rating-spreads spreads.csv --curve 1y=4%,5y=4.5%",
        "optimize --issuer-map data/map.csv --max-weight 3% --allocation 50%",
        "premium --allocation 40% --max-order 3",
        "risk --level 90% --exceed 5%",
        "sweep --vary risk-aversion=20,40",
    ],
)
def test_saved_settings_repeat_the_run_elsewhere(run, preset, line, tmp_path_factory, monkeypatch):
    os.mkdir("data")
    Path("data/map.csv").write_text("name,parent\nOssery Drilling,Ossery Group\n", encoding="utf-8")
    Path("pds.csv").write_text("rating,pd (%)\nBBB,0.2\nBB,0.9\nB,3.3\nCCC,21\n", encoding="utf-8")
    Path("spreads.csv").write_text("rating,spread\nBB,310bp\nB,470bp\n", encoding="utf-8")
    first = run(line.replace(" ", " holdings.csv ", 1) + " --save-settings data/run.toml --json")
    moved = tmp_path_factory.mktemp("elsewhere")
    shutil.move("data", moved / "kept")
    shutil.move("holdings.csv", moved)
    monkeypatch.chdir(moved)
    again = run(f"{line.split()[0]} holdings.csv --settings kept/run.toml --json")
    assert figures(again.json) == figures(first.json)
    assert tomllib.loads(Path("kept/run.toml").read_text(encoding="utf-8"))["preset"] == "none"


@pytest.mark.slow
def test_one_file_serves_every_command(run):
    Path("all.toml").write_text(
        "max-weight = '3%'\nlevel = 0.9\nequity = 'none'\nrisk-aversion = 9\ndecimal = '.'", encoding="utf-8"
    )
    for line in ("inspect holdings.csv", "allocate --firms 5 --pd 1% --premium 1%", "risk holdings.csv"):
        assert run(f"{line} --settings all.toml").status == 0
    assert list(run("risk holdings.csv --settings all.toml --json").json["var"]) == ["0.9"]


def test_no_file_is_picked_up_unasked(run):
    for name in ("settings.toml", "creditfolio.toml"):
        Path(name).write_text("risk-aversion = 50", encoding="utf-8")
    assert run("allocate holdings.csv --json").json["inputs"]["risk_aversion"]["value"] == 5


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("allocate holdings.csv --settings a.toml --save-settings a.toml", "would be overwritten"),
        ("risk holdings.csv --settings a.toml --output map.csv", "would be overwritten"),
        ("allocate holdings.csv --save-settings b.txt", "must end in .toml"),
        ("allocate missing.csv --save-settings b.toml", "missing.csv"),
        ("allocate holdings.csv --settings missing.toml", "missing.toml cannot be read"),
        ("premium holdings.csv", "--allocation is missing"),
    ],
)
def test_a_failed_run_writes_nothing(run, line, words):
    Path("a.toml").write_text("issuer-map = 'map.csv'", encoding="utf-8")
    Path("map.csv").write_text("name,parent\nOssery Drilling,Ossery Group\n", encoding="utf-8")
    before, done = {path: path.read_bytes() for path in Path().iterdir()}, run(line)
    assert (done.status, words in done.err) == (2, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_help_leads_with_the_usual_flags_and_shows_no_types(run):
    shown = run("allocate --help-all").out
    assert shown.index("--preset") < shown.index("--risk-aversion") < shown.index("--firms") < shown.index("--t-dof")
    assert not any(kind in shown + run("--help").out for kind in ("<str>", "<bool>"))


@pytest.mark.slow
def test_risk_takes_the_investors_flags_and_says_that_it_has_no_use_for_them(run):
    plain, asked = (run(f"risk --firms 5 --pd 2% --json {flags}") for flags in ("", "--equity 20% --risk-aversion 3"))
    [warning] = set(asked.json["warnings"]) - set(plain.json["warnings"])
    assert "no use of --risk-aversion and --equity" in warning and warning in asked.err
    assert asked.json | {"warnings": []} == plain.json | {"warnings": []}


def test_a_varied_input_need_not_be_given_as_well(run):
    Path("spreads.csv").write_text("rating,spread\nBB,310bp\nB,470bp\n", encoding="utf-8")
    line = "sweep holdings.csv --rating-spreads spreads.csv --vary market-pd-weight=0,0.5 --json"
    plain, listening = (row["expected_loss"] for row in run(line).json["rows"])
    assert plain == pytest.approx(run("allocate holdings.csv --json").json["expected_loss"])
    assert listening != pytest.approx(plain)
