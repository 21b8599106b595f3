import runpy
import tomllib
from pathlib import Path

import pytest

import creditfolio as cf
from creditfolio.inputs.declared import declared
from creditfolio.inputs.settings_file import PRESETS
from creditfolio.ratings import SCALE

PRESET = tomllib.loads((PRESETS / "market.toml").read_text(encoding="utf-8"))


def test_every_figure_has_its_source_years_and_error_or_is_called_a_judgement():
    assert PRESET.keys() - {"version", "sources"} == PRESET["sources"].keys()
    for entry in PRESET["sources"].values():
        assert (entry.get("years") and entry.get("standard-error")) or "judgement" in str(entry)


def test_each_worse_notch_has_a_wider_spread_and_below_aa_a_higher_pd():
    for name, ratings in (("rating-spreads", SCALE), ("pd-table", SCALE[1:])):
        figures = [PRESET[name][rating] for rating in ratings]
        assert figures == sorted(set(figures))


@pytest.mark.parametrize("name", ["equity_premium", "equity_volatility", "equity_correlation"])
def test_the_equitys_stated_defaults_are_the_fitted_ones(name):
    assert declared(cf.DefaultModel)[name].default == pytest.approx(PRESET[name.replace("_", "-")], rel=0.01)


@pytest.mark.slow
def test_the_script_rebuilds_the_preset(real_history, monkeypatch):
    scripts = Path(__file__).parents[2] / "scripts"
    monkeypatch.syspath_prepend(scripts)
    script = runpy.run_path(str(scripts / "rebuild_preset.py"))
    assert tomllib.loads(script["preset_text"](real_history)) == PRESET


@pytest.mark.slow
def test_a_high_yield_fund_is_charged_about_what_its_spread_suggests(real_data):
    fund = cf.read_portfolio(real_data / "invesco_BSJP_2020-10-09.csv", risk_free="0.3%")
    prices = ("migration", "spread_volatility", "spread_reversion", "issuer_spread_volatility")
    defaults_alone = cf.DefaultModel.preset("market", **dict.fromkeys(prices))
    assert 0.02 < cf.risk(fund, defaults_alone).expected_loss < 0.04
