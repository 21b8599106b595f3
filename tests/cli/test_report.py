import hashlib
import html
import json
import re
import shlex

import openpyxl
import pytest

import creditfolio as cf
from creditfolio.cli import main


def run(*words):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code


@pytest.mark.slow
def test_the_quoted_command_reproduces_the_page(hostile_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("report", hostile_file, "--limit", "sector:*<=60%") == 0
    assert capsys.readouterr().out.split("\n\n")[1].startswith("Hold ")
    page = (tmp_path / "report.html").read_bytes()
    assert hashlib.sha256(hostile_file.read_bytes()).hexdigest().encode() in page
    command = html.unescape(re.search(r"<code>(creditfolio report .*?)</code>", page.decode())[1])
    (tmp_path / "report.html").unlink()
    assert run(*shlex.split(command)[1:]) == 0
    assert (tmp_path / "report.html").read_bytes() == page


@pytest.mark.slow
def test_json_goes_to_standard_output_beside_the_workbook(tmp_path, capsys):
    uniform = ["--firms", "50", "--pd", "2%", "--premium", "0.3%", "--correlation", "0.5"]
    assert run("report", *uniform, "--allocation", "30%", "--output", tmp_path / "r.xlsx", "--json") == 0
    answer = json.loads(capsys.readouterr().out)
    summary = {row[0]: row[1] for row in openpyxl.load_workbook(tmp_path / "r.xlsx")["Summary"].values}
    assert summary["Allocation to hold"] == pytest.approx(answer["allocation"])
    assert summary["Allocation today"] == answer["today"]["allocation"] == 0.3


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--output", "report.pdf"], 2, "must end in .html or .xlsx"),
        (["--allocation", "half"], 2, "allocation"),
        (["--max-weight", "1%", "--total-allocation", "50%"], 3, "1%"),
    ],
)
def test_a_refusal_writes_nothing(hostile_file, words, status, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("report", hostile_file, *words) == status
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_holdings_are_never_overwritten(frame, tmp_path):
    frame.to_excel(path := tmp_path / "holdings.xlsx", index=False)
    before = path.read_bytes()
    assert run("report", path, "--output", path) == 2
    with pytest.raises(cf.InputError, match="also an input"):
        cf.report(cf.read_portfolio(path)).save(path)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_real_fund_lists_what_was_set_aside(real_data):
    portfolio = cf.read_portfolio(real_data / "invesco_PHB.csv", risk_free="0.13%")
    found = cf.report(portfolio, limits=[cf.MaxWeight(0.02)])
    assert found.allocation == 1 and found.today["justified"] and not found.stresses.loc["Crisis", "justified"]
    assert found.tables["Skipped rows"]["reason"].tolist() == [row["reason"] for row in cf.inspect(portfolio).skipped]
    assert any("Mark-to-market risk is left out" in line for line in found.tables["Decision"]["finding"])


def test_wealth_sets_todays_allocation_as_it_does_for_optimize(run, tmp_path):
    (tmp_path / "few.csv").write_text("issuer,market_value,rating,spread\nAsh,4,BB,3%\nElm,2,B,5%\n", encoding="utf-8")
    (tmp_path / "wealth.toml").write_text("wealth = 10", encoding="utf-8")
    report, trades = (run(f"{name} few.csv --settings wealth.toml --json").json for name in ("report", "optimize"))
    assert report["today"]["allocation"] == pytest.approx(0.6)
    assert report["optimization"]["gain"]["total"] == pytest.approx(trades["gain"]["total"])
