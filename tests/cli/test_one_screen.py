"""The short answers, and the short help."""

import pytest

from creditfolio.notes import Doubt, largest_first, weighty
from creditfolio.reports.document import Document
from creditfolio.reports.terminal import warning_lines


def fits(text):
    lines = text.splitlines()
    return len(lines) <= 50 and max(map(len, lines)) <= 100


@pytest.mark.slow
@pytest.mark.parametrize("command", ["allocate", "risk", "optimize"])
def test_a_real_fund_fits_on_a_screen(run, real_data, command):
    shown = run(f"{command} {real_data / 'invesco_PHB.csv'} --preset market --risk-free 0.3%")
    assert fits(shown.out + shown.err) and "±" not in shown.out


def test_the_headline_is_rounded_and_has_the_range_of_the_json(run):
    line = "allocate holdings.csv --preset market --tolerance 0.02"
    answer, shown = run(f"{line} --json").json, " ".join(run(line).out.split())
    low, high = (answer["allocation_range"][end] for end in ("low", "high"))
    assert low < answer["allocation"] < high
    assert f"Hold {answer['allocation']:.0%}" in shown and f"from {low:.0%} to {high:.0%}" in shown
    assert answer["allocation_without_reversion"] == pytest.approx(
        answer["by_risk"]["sector_spreads"]["allocation"], rel=0.02
    )


@pytest.mark.parametrize("command", ["allocate", "risk", "optimize", "premium --allocation 50%"])
def test_without_the_preset_the_caveat_follows_the_answer_and_details_add_the_rest(run, command):
    short, long = (run(f"{command} holdings.csv {flag}").out for flag in ("", "--details"))
    assert short.split("\n\n")[2].startswith("Only default risk is counted")
    assert "Assumptions" in long and "Assumptions" not in short and "--details" in short


def test_only_warnings_of_a_known_size_give_way_and_they_are_counted():
    warnings = largest_first([Doubt("Small.", 0.02), Doubt("Long.", 0.3, "Large."), "Unknown.", Doubt("Tiny.", 1e-6)])
    document = Document("", [], [], "", [], warnings, is_brief=True)
    assert warning_lines(document, 100, 10)[1:-1] == ["Warning: Unknown.", "Warning: Large.", "Warning: Small."]
    assert warning_lines(document, 100, 60)[1:] == [
        "Warning: Unknown.",
        "Warning: Large.",
        "--details has 2 more warnings, on at most 2.0% of the portfolio.",
    ]
    assert weighty(warnings) == ["Unknown.", "Large.", "Small."]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["risk", "optimize --max-weight 3%"])
def test_a_benchmarks_own_warnings_take_one_line(run, real_data, command):
    fund, index = real_data / "invesco_PHB.csv", real_data / "invesco_BSJP_2020-10-09.csv"
    shown = run(f"{command} {fund} --benchmark {index} --preset market --risk-free 0.3%")
    assert fits(shown.out + shown.err) and shown.err.count("Reading the benchmark") == 1
    assert "With no call price" in shown.err


@pytest.mark.parametrize(
    "command", ["allocate", "premium", "risk", "optimize", "report", "sweep", "backtest", "inspect"]
)
def test_help_fits_on_a_screen_and_help_all_has_the_rest(run, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    short = run(f"{command} --help").out
    assert fits(short) and "--help-all" in short and "--date-order" not in short
    assert "--date-order" in run(f"{command} --help-all").out
