"""One message, as each of its readers gets it."""

import pickle
import re

import openpyxl
import pytest

import creditfolio as cf
from creditfolio.inputs.declared import declared
from creditfolio.settings.limits import Limits
from creditfolio.wording import speaking, worded

FLAG = re.compile(r"(?<![\w-])--[a-z]")


@pytest.mark.parametrize(
    ("medium", "text", "wanted"),
    [
        ("python", "Give --curve or --risk-free.", "Give `curve` or `risk_free`."),
        ("python", "Without that (--spread-reversion 0) it", "Without that (`spread_reversion=0`) it"),
        ("python", "Add --migration sp, or --pd 2%.", "Add `migration='sp'`, or `pd='2%'`."),
        ("python", "Give --column 'pd=My PD:%'.", "Give `columns={'pd': 'My PD:%'}`."),
        ("python", "--level: 2 is high. A--b", "`levels`: 2 is high. A--b"),
        ("app", "Give --curve or --risk-free.", "Give “Yield curve” or “Risk-free rate”."),
        ("page", "Recovery is 40% (--recovery).", "Recovery is 40%."),
        ("page", "35% (a judgement; --spread-volatility)", "35% (a judgement)"),
        ("page", "Use --preset market. --curve helps.", "Use the market model. The setting “yield curve” helps."),
        ("terminal", "Give --curve.", "Give --curve."),
    ],
)
def test_a_flag_becomes_the_readers_own_term(medium, text, wanted):
    with speaking(medium):
        assert worded(text) == wanted


def test_every_limit_is_named_as_its_class():
    with speaking("python"):
        for name in (name for name, each in declared(Limits).items() if each.make and name != "limit"):
            assert hasattr(cf, worded("--" + name.replace("_", "-")).strip("`").removeprefix("cf."))


def test_python_never_sees_a_flag(frame, portfolio):
    with speaking("python"):
        with pytest.raises(cf.InputError, match="`rating_mix`") as raised:
            cf.allocate(cf.Portfolio.from_frame(frame.drop(columns=["pd", "rating"])))
        result = cf.optimize(portfolio)
        table = cf.sweep(portfolio, vary={"recovery_correlation": [0, 0.5]})
        texts = [str(raised.value), repr(result), *table["error"].dropna(), *table.attrs["assumptions"]]
        assert not FLAG.search(" ".join(texts))
        stored = pickle.loads(pickle.dumps(result))
    assert any("--trading-cost" in line for line in stored.assumptions)


def test_the_report_names_a_flag_only_in_its_command(report, tmp_path):
    for name in ("report.html", "report.xlsx"):
        report.save(tmp_path / name, command="THE COMMAND")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    words = re.search(r"<main>.*</main>", page, re.S)[0]
    cells = [
        str(cell) for sheet in openpyxl.load_workbook(tmp_path / "report.xlsx") for row in sheet.values for cell in row
    ]
    for text in (words, " ".join(cells)):
        assert "THE COMMAND" in text and not FLAG.search(text)


def test_an_investor_and_a_model_print_what_applies():
    assert repr(cf.Investor(8, 0.04)).startswith("Investor(risk_aversion=8.0, risk_free=0.04, equity=0.0, max_")
    assert "None" not in repr(cf.Investor()) and "risk_aversion=5.0, risk_free=0.035" in repr(cf.Investor())
    assert repr(cf.DefaultModel(correlation="20%")) == "DefaultModel(correlation=0.2)"
