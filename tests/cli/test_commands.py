import io
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx
from samples import labelled

import creditfolio as cf

UNIFORM = "--firms 10 --pd 2% --premium 30bp"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "opening"),
    [
        (f"allocate {UNIFORM} --risk-free -0.5%", "Hold 57.6%"),
        ("allocate holdings.csv --migration sp --spread-volatility 35% --horizon 2", "Hold "),
        ("allocate --firms inf --pd 0 --spread 1%", "Hold 100.0%"),
        ("allocate --firms 5 --pd 2% --premium -1%", "Hold none"),
        ("premium --firms 10 --pd 2% --allocation 90% --risk-aversion 50", "Holding 90.0%"),
        ("risk holdings.csv --level 97.5% --exceed 5% --sector-correlation 0.4", "Expect to lose 1.8%"),
        ("optimize holdings.csv --max-weight 3% --max-weight 'B- and below=1%' --max-issuers 30", "Hold "),
        ("inspect holdings.csv", "holdings.csv holds 72 bonds of 60 issuers"),
        ("sweep --vary firms=1,10,inf --pd 2% --premium 30bp", "The allocation runs from"),
    ],
)
def test_every_command_answers_in_words_and_in_json(run, line, opening):
    text, data = run(line), run(f"{line} --json")
    assert (text.status, data.status) == (0, 0)
    assert any(part.startswith(opening) for part in text.out.split("\n\n")[:2])  # after what was read
    assert " nan" not in text.out
    assert {"method", "assumptions", "warnings"} <= set(data.json)
    assert all(warning in data.err for warning in data.json["warnings"])


def test_the_command_gives_what_the_library_gives(run):
    found = run("allocate holdings.csv --correlation 3000bp --t-dof 5 --risk-aversion 12 --risk-free 0.02 --json").json
    model = cf.DefaultModel(correlation=0.3, t_dof=5)
    assert (
        found == cf.allocate(cf.read_portfolio("holdings.csv", risk_free=0.02), model, cf.Investor(12, 0.02)).to_dict()
    )


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(run("example -").out.encode()), encoding="utf-8"))
    assert run("allocate - --json").json["premium"] == run("allocate holdings.csv --json").json["premium"]


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        (f"allocate {UNIFORM} --risk-aversion -4", 2, "is a risk aversion of 5"),
        ("allocate --firms 10 --pd nan --premium 1%", 2, "pd: 'nan' is not a finite number"),
        ("allocate missing.csv", 2, "missing.csv"),
        ("allocate", 2, "creditfolio example"),
        (f"allocate holdings.csv {UNIFORM}", 2, "Give one"),
        ("allocate holdings.csv --corelation 0.2", 2, "--correlation"),
        ("optimize holdings.csv --output holdings.csv", 2, "would be overwritten"),
        ("risk holdings.csv --output nowhere/risk.csv", 2, "folder does not exist"),
        ("optimize holdings.csv --max-weight 1% --total-allocation 90%", 3, "nearest attainable: 1.5%"),
        ("sweep holdings.csv --vary risk-aversion=5,0", 2, "1 of 2 points failed"),
    ],
)
def test_failures_have_a_status_and_a_message(run, line, status, words):
    before, done = Path("holdings.csv").read_bytes(), run(line)
    assert (done.status, words in done.err) == (status, True)
    assert [(path.name, path.read_bytes()) for path in Path().iterdir()] == [("holdings.csv", before)]


def test_the_example_never_replaces_a_users_file(run):
    Path("mine.csv").write_text("mine", encoding="utf-8")
    assert (run("example mine.csv").status, Path("mine.csv").read_text(encoding="utf-8")) == (2, "mine")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "method"), [("--repair", "Rebonato"), ("--repair --seed 1", "Rebonato"), ("--repair higham", "Higham")]
)
def test_repair_may_be_bare(run, flags, method):
    Path("three.csv").write_text("issuer,weight,pd\nAsh,1,2%\nBeech,1,2%\nCedar,1,2%\n", encoding="utf-8")
    labelled([[1, 0.9, 0.7], [0.9, 1, 0.3], [0.7, 0.3, 1]], ["Ash", "Beech", "Cedar"]).to_csv("matrix.csv")
    assert method in run(f"allocate three.csv --premium 1% --correlation-matrix matrix.csv {flags}").err


NAMES = ["=1+1", "[bold]x[/bold]", "</script><b>", "@SUM(A1)"]


def test_names_stay_text_in_every_medium(run):
    frame = pd.DataFrame({"issuer": [*NAMES, "Red\x1b[31m"], "market_value": 1e6, "pd": "2%", "spread": "150bp"})
    frame.to_csv("odd.csv", index=False)
    shown = run("optimize odd.csv --output trades.csv").out
    assert all(name in shown for name in NAMES)
    assert "\x1b" not in shown
    assert {"'=1+1", "'@SUM(A1)", "</script><b>"} <= set(pd.read_csv("trades.csv")["issuer"])
    run("optimize odd.csv --output trades.xlsx")
    cells = [cell for row in openpyxl.load_workbook("trades.xlsx")["Trades"] for cell in row]
    assert {cell.data_type for cell in cells if cell.value in NAMES} == {"s"}
    assert "<b>" not in cf.risk(cf.read_portfolio("odd.csv"))._repr_html_()


@pytest.mark.slow
def test_outputs_hold_the_numbers(run):
    trades = run("optimize holdings.csv --max-weight 3% --output trades.csv --json").json["trades"]
    assert pd.read_csv("trades.csv").groupby("issuer")["face"].sum(min_count=1).to_dict() == approx(
        {name: trade["face"] or float("nan") for name, trade in trades.items()}, nan_ok=True
    )
    volatility = run("risk holdings.csv --output risk.xlsx --json").json["volatility"]
    sheets = pd.read_excel("risk.xlsx", None, engine="openpyxl")
    assert sheets["Sectors"]["volatility"].sum() == approx(volatility)
    assert (len(sheets["Distribution"]), sheets["Distribution"]["probability"].sum()) == (2000, approx(1))
    rows = run("sweep holdings.csv --vary risk-aversion=20,40 --output sweep.csv --json").json["rows"]
    assert pd.read_csv("sweep.csv")["allocation"].tolist() == approx([row["allocation"] for row in rows])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "absent"),
    [
        ("--help", "numpy pandas scipy"),
        ("report --help", "numpy pandas scipy"),
        (f"allocate {UNIFORM}", "numba piqp plotly scipy.optimize scipy.stats python_calamine"),
    ],
)
def test_heavy_libraries_load_only_where_needed(words, absent):
    line = [sys.executable, "-X", "importtime", "-m", "creditfolio", *words.split()]
    log = subprocess.run(line, capture_output=True, encoding="utf-8", check=True).stderr
    assert {row.split("|")[-1].strip() for row in log.splitlines()} & {"typer", *absent.split()} == {"typer"}


@pytest.mark.slow
def test_long_work_shows_progress_and_stops_on_ctrl_c(run):
    screen, terminal = pty.openpty()
    line = "-m creditfolio sweep holdings.csv --t-dof 5 --vary correlation=0.1:0.5:5000 --output sweep.csv"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as child:
        os.close(terminal)
        shown = b""
        while b"Sweeping" not in shown:
            shown += os.read(screen, 4096)
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == 130
    assert b"Traceback" not in shown + os.read(screen, 2**16)
    assert os.listdir() == ["holdings.csv"]


@pytest.mark.slow
def test_a_real_fund_gets_a_sensible_trade_list(run, real_data):
    answer = run(f"optimize {real_data}/invesco_PHB.csv --risk-free 0.13% --max-weight 2% --json").json
    assert max(answer["weights"].values()) <= 0.02 + 1e-9
    assert answer["certainty_equivalent"] > answer["before"]["certainty_equivalent"]
    assert answer["distressed"]
    assert all(answer["trades"].get(name, {}).get("action") != "buy" for name in answer["distressed"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("allocate --max-allocation 80", 0, "write --max-allocation 80%"),
        ("allocate --max-allocation 2", 0, "Mark-to-market risk is left out"),
        ("allocate --risk-free 0.5", 0, "write 0.5%"),
        ("allocate --horizon 10", 0, "10 years flatters"),
        ("allocate --repair", 0, "--repair is not used"),
        ("allocate --liquidity-premium 200bp", 0, "loss and liquidity"),
        ("allocate --liquidity-premium 30", 2, "write 30bp"),
        ("allocate --risk-aversion 5%", 2, "such as 5"),
        ("allocate --horizon 6m", 2, "in years"),
        ("allocate --migration moodys", 2, "or sp"),
        ("optimize --max-weight 1", 0, "write 1%"),
        ("optimize --trading-cost 0.25", 0, "0 purchases and 0 sales"),
        ("optimize --exclude Ossery", 2, "Did you mean 'Ossery Drilling'"),
        ("optimize --limit 'rating>=BB'", 2, "'rating:BB+ and below<=30%'"),
        ("optimize --min-weight 5% --max-weight 3%", 3, "weight if held >= 5%  (nearest attainable: 3%)"),
        ("optimize --limit 'spread>=400'", 3, "average spread >= 400  (nearest attainable: 0.07"),
    ],
)
def test_a_likely_slip_is_pointed_out(run, line, status, words):
    done = run(line.replace(" ", " holdings.csv ", 1))
    assert (done.status, " ".join(words.split()) in " ".join((done.out + done.err).split())) == (status, True)


@pytest.mark.slow
def test_what_a_library_prints_from_c_stays_out_of_the_json():
    code = (
        "import os, creditfolio.cli as cli; main = cli.main; cli.main = lambda: (os.write(1, b'x'), main()); cli.run()"
    )
    out = subprocess.check_output(
        [sys.executable, "-c", code, "allocate", *UNIFORM.split(), "--json"], encoding="utf-8"
    )
    assert json.loads(out)["premium"] == approx(0.003)


def test_a_flag_that_risk_has_no_use_for_is_named_in_the_json(run):
    done = run("risk --firms 5 --pd 2% --risk-aversion 3 --equity-premium 5% --json")
    assert ["--risk-aversion" in done.json["warnings"][0], "--equity-premium" in done.json["warnings"][1]] == [True] * 2


def test_a_table_given_twice_is_not_dropped_in_silence(run):
    command = "allocate holdings.csv --migration sp --json"
    first = run(f"{command} --market-spreads B=4%").json
    second = run(f"{command} --market-spreads BB=2% --market-spreads B=4%").json
    assert first["market_spreads"] == second["market_spreads"]
    assert set(second["warnings"]) - set(first["warnings"]) == {
        "--market-spreads is given twice, and only the last counts. Put all of it in one table."
    }
