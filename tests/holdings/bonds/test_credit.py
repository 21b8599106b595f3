"""Where each pd and recovery comes from."""

import pandas as pd
import pytest
from holdings.reading import bonds, column, file, notes, read, reasons, refusal, with_column

import creditfolio as cf
from creditfolio.errors import InputError

CODED = (
    "Name,ISIN,CUSIP,Market Value\nAcme Corp MTN,XS2012345678,,1\nBell Inc,,07789XAA8,1\nCedar Ltd,,,1\nDune SA,,,1\n"
)


def test_a_rating_gives_the_published_default_rate_less_withdrawals():
    # S&P's B row: 3.89% default, and 12.17% of ratings withdrawn.
    assert column("rating", "B2", "AAA")["pd"].tolist() == pytest.approx([3.89 / 87.83, 0.0001], rel=2e-3)


def test_the_files_pd_comes_before_its_rating():
    assert column("pd,rating", "0.03,B", ",B")["pd_source"].tolist() == ["own", "sp"]


@pytest.mark.parametrize("cell", ["NR", "", "CRISIL AAA", "AAA(tha)", "BBX"])
def test_no_pd_is_given_unasked(cell):
    portfolio = cf.read_portfolio(file(with_column("rating", "BB", cell)))
    with pytest.raises(InputError, match=r"(?s)no pd for 1 bond.*row 3: Firm 2.*--ratings"):
        cf.risk(portfolio, cf.DefaultModel())


@pytest.mark.parametrize(
    ("options", "expected", "words"),
    [
        ({"pd": "2%"}, 0.02, "(--pd)"),
        ({"assume_rating": "Ba2", "pd_table": {"BB": 0.007}}, 0.007, "BB is assumed"),
        ({"pd_from_spread": "40%"}, 0.4 * 0.03 / 0.6, "premium is then assumed"),
    ],
)
def test_fallbacks_fill_only_the_gaps_and_say_so(options, expected, words):
    result = read(with_column("pd,spread", "0.01,0.02", ",0.03"), **options)
    assert result.holdings["pd"].tolist() == pytest.approx([0.01, expected])
    assert words in notes(result)


def test_a_likely_column_that_was_not_read_is_offered():
    assert "--column 'rating=House Rating'" in notes(read(with_column("House Rating", "G4")))


def test_unrated_bonds_can_be_set_aside():
    assert reasons(read(with_column("rating", "BB", "NR"), skip_unrated=True)) == {"Firm 2": "unrated"}
    assert "leave no bond" in refusal(with_column("rating", "NR"), skip_unrated=True)


def test_an_unrated_bond_shares_its_issuers_pd():
    result = read("issuer,weight,pd\nA,1,0.02\nA,1,\n")
    assert result.averages["pd"] == 0.02
    assert "issuer's highest pd" in notes(result)


@pytest.mark.parametrize(
    "ratings",
    [
        "id,rating\nXS2012345678,A\nUS07789XAA81,BB\nCEDAR LIMITED,B\n",
        "XS2012345678;A\n07789XAA8;Ba2\nCedar;B\n",
        "Ratings\nS&P,Moody's,Issuer\nA,A1,Acme Corporation\nBB+,Ba2,Bell\nB,,Cedar Ltd\n",
    ],
)
def test_ratings_join_by_code_or_name_and_misses_are_named(ratings):
    result = read(CODED, ratings=file(ratings))
    assert result.holdings["rating"].dropna().tolist() == ["A", "BB", "B"]
    assert "for 1 bond: Dune SA" in notes(result)


def test_ratings_can_replace_those_of_every_agency():
    options = {"ratings": pd.Series({"Firm 1": "B"}), "columns": {"rating": None}}
    assert column("S&P,Fitch", "A,A", **options)["rating"].tolist() == ["B"]


@pytest.mark.parametrize(
    ("cells", "table"),
    [
        (["BB+", "B2"], "rating,pd\nBB,0.01\nB,0.05\n"),
        (["BB+", "B2"], "Our table\nPD (%);Grade\n-;-\n1,0;BB+/Ba1\n5,0;B/B2\n"),
        (["BB+", "B2"], "rating,BB,B\npd,1%,5%\n"),
        (["CRISIL - AAA", "[ICRA]AA+"], "rating,pd\nAAA,1%\nAA+,5%\n"),
        (["3", "7"], "grade,pd\n3,0.01\n7,0.05\n"),
    ],
)
def test_the_users_pd_table(cells, table):
    result = read(with_column("rating", *cells), pd_table=file(table))
    assert result.holdings["pd"].tolist() == pytest.approx([0.01, 0.05])
    assert not [warning for warning in result.warnings if "spread" not in warning]


def test_a_grade_missing_from_the_pd_table_is_named():
    assert "Add CCC to" in notes(read(with_column("rating", "BB", "CCC"), pd_table={"BB": 0.01}))


def test_recovery_by_seniority():
    ranks = ["1st lien", "Sr Unsecured", "Subordinated", "Jr Subordinated", "Unsubordinated", "?"]
    assert column("Payment Rank", *ranks)["recovery"].tolist() == [0.5, 0.4, 0.3, 0.2, 0.4, 0.4]


def test_a_premium_is_added_to_expected_loss():
    assert bonds("issuer,weight,pd,lgd,premium\nA,1,0.02,0.5,0.01\n")["spread"].tolist() == pytest.approx([0.02])


@pytest.mark.parametrize("options", [{"recovery": 0.3}, {"pd": 0.1}, {"spread": 0.1}, {"curve": "1y=4%"}])
def test_an_option_with_no_effect_is_reported(options):
    assert "is not used" in notes(read(with_column("pd,recovery,spread", "0.01,0.4,0.02"), **options))
