import io
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import creditfolio as cf
from creditfolio.holdings.example import example_csv
from creditfolio.inputs.declared import standard_errors
from creditfolio.inputs.settings_file import settings_text
from creditfolio.settings.run import KEYS

STORED = Path(__file__).with_name("stored")


def read(*texts, **flags):
    return cf.read_settings(*map(io.StringIO, texts), **flags)


def test_the_first_stored_format_opens():
    found = cf.read_settings(STORED / "version_1.toml")
    model = found.model
    assert found.investor == cf.Investor(8, 0.03)
    assert (model.correlation, model.migration, model.spread_volatility, model.t_dof) == (0.2, "sp", 0.4, None)
    assert standard_errors(model) == {"spread_volatility": 0.05, "rating_spreads": {"BB": 0.004, "B": 0.006}}
    assert [type(each) for each in found.limits] == [cf.MaxWeight, cf.MaxWeight, cf.GroupLimit]
    assert found.options == {"allocation": "60%", "level": ["0.95", "99%"], "buy_distressed": True}
    portfolio = cf.read_portfolio(io.StringIO(example_csv()), **found.reading)
    assert "Ossery Group" in portfolio.issuers.index
    result = cf.allocate(portfolio, model, found.investor)
    assert result.inputs["spread_volatility"] == {"value": 0.4, "source": "version_1.toml"}


def test_later_files_win_and_keywords_win_over_files():
    model = read("t-dof = 5\nhorizon = 2\nseed = 3", "t_dof = 6\nhorizon = 3", horizon=4, seed=None).model
    assert (model.t_dof, model.horizon, model.seed) == (6, 4, 0)


def test_another_way_to_say_the_same_replaces_the_earlier():
    assert read("correlation = 0.2", "default-correlation = 0.05").model.correlation is None
    assert read("correlation = 0.2", sector_correlation=0.4).model.correlation == 0.2
    assert read("correlation = 0.2", sector_correlation="sectors.csv").model.correlation is None
    assert read("spread = '2%'", premium="1%").reading == {"premium": "1%"}
    assert read("wealth = 1e6", allocation="50%").options == {"allocation": "50%"}
    with pytest.raises(cf.InputError, match="Keep one"):
        _ = read("correlation = 0.2\ndefault-correlation = 0.05").model


def test_a_part_that_is_switched_off_goes_whole():
    text = "migration = 'sp'\nspread-volatility = 0.4\nspread-correlation = 0.5\nrating-spreads = {B = 0.04}"
    model = read(text, spread_volatility="none", migration=None).model
    assert (model.spread_correlation, model.rating_spreads) == (None, None)


def test_limits_that_are_dropped_are_named():
    mandate = "limit = ['sector:Energy<=10%', 'duration<=5']\nmax-weight = '2%'"
    found = read(mandate, limit="sector:Energy<=15%", max_weight="3%")
    assert (len(found.limits), len(found.warnings)) == (2, 1)
    assert found.warnings[0].endswith("no longer apply: duration<=5.")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("risk-aversoin = 5", "'risk-aversoin' is not a known key. Did you mean 'risk-aversion'"),
        ("version = 2", "Upgrade"),
        ("correlation = 20%", "is not TOML.*line 1"),
        ("spread-dof = 2", "the settings, spread-dof: 2 is out of range. The range is anything above 2"),
        ("correlation = [0.1, 0.2]", "takes one value"),
        ("constant-duration = 'yes'", "neither true nor false"),
        ("output = 'x.csv'", "Type --output"),
        ("preset = '../x'", "there is none called"),
        ("[rating-spreads]\nB = 0.04\nhorizon = 2", "Move it above"),
        ("[sources.correlation]\nstandard-error = 'small'", "not a number"),
        ("migration = 'matrix.csv'", "is a path"),
    ],
)
def test_a_bad_file_names_the_key(text, words):
    with pytest.raises(cf.InputError, match=words):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_opens(encoding):
    found = cf.read_settings(io.BytesIO("version = 1\r\nsheet = 'Crédit'\r\n".encode(encoding)))
    assert found.reading == {"sheet": "Crédit"}


def test_defaults_are_saved_without_switching_anything_on():
    plain = tomllib.loads(read().to_toml())
    assert (plain["version"], plain["risk-aversion"], plain["risk-free"], plain["horizon"]) == (1, 5, 0.035, 1)
    assert not plain.keys() & {"spread-volatility", "spread-correlation", "equity-premium"}
    moving = tomllib.loads(read(spread_correlation=0.5, equity="best", curve="1y=4%").to_toml())
    assert (moving["spread-volatility"], moving["equity-premium"], "risk-free" in moving) == (0.35, 0.089, False)


VALUES = st.recursive(
    st.one_of(st.booleans(), st.integers(-5, 50), st.floats(), st.text(max_size=6), st.dates()),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["B", "pd", ""]), inner, max_size=2),
    max_leaves=3,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.sampled_from(sorted(KEYS)), VALUES)
def test_any_value_is_read_or_refused_by_name(key, value):
    try:
        found = read(settings_text({key: value}))
        parts = found.model, found.investor, found.limits, found.reading, found.options
    except cf.InputError as error:
        assert len(str(error)) > 20
    else:
        assert read(found.to_toml()).investor.max_allocation == parts[1].max_allocation


def test_the_saved_default_rate_does_not_turn_yields_into_spreads():
    saved = read().to_toml()
    assert (read(saved).reading, read(saved).investor.risk_free) == ({}, None)
    assert read(saved.replace("0.035", "0.04")).reading == {"risk_free": 0.04}
    assert read(read(risk_free=0.035).to_toml()).reading == {"risk_free": 0.035}


def test_small_slips_of_typing_are_read():
    assert read("version = '1'\rhorizon = 2\r").model.horizon == 2


@pytest.mark.parametrize("path", [r"C:\Users\desk\pds.csv", r"data\new.csv"])
def test_a_windows_path_in_double_quotes_is_blamed_on_its_backslash(path):
    with pytest.raises(cf.InputError, match="backslash"):
        cf.read_settings(io.StringIO(f'pd-table = "{path}"'))


def test_an_empty_file_and_pds_in_percent_are_warned_of():
    assert "has no settings" in cf.read_settings(io.StringIO("# nothing\n")).warnings[0]
    settings = cf.read_settings(io.StringIO("pd-table = {BBB = 0.15, BB = 0.6}"))
    bonds = cf.read_portfolio(io.StringIO("issuer,rating,weight\nAcme,BB,1\n"), **settings.reading)
    assert "pd-table is read as fractions" in " ".join(cf.risk(bonds, settings.model).warnings)


def test_a_pasted_mix_is_saved_as_it_was_given():
    pasted = "Cash and/or Derivatives 1.0 BB Rated 60 B Rated 39"
    saved = cf.read_settings(rating_mix=pasted).to_toml()
    assert cf.read_settings(io.StringIO(saved)).reading["rating_mix"] == pasted
