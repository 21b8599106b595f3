"""Rows that sum a group of bonds, and bonds that only happen to."""

import numpy as np
import pytest
from holdings.reading import checks, notes, read, reasons
from hypothesis import given, settings
from hypothesis import strategies as st

HEADER = "Name,Market Value,Rating,OAS\n"
ENERGY = "Acme Inc,2400,BB,240\nBell LP,1300,BB-,290\n"
RETAIL = "Cedar Inc,1750,B+,360\nDune LLC,950,B,430\nElm Corp,1600,BB+,190\n"


@pytest.mark.parametrize(
    "rows",
    [
        f"Top Level,8000,,286.9\nLong,8000,,286.9\nEnergy,3700,,257.6\n{ENERGY}Retail,4300,,312.2\n{RETAIL}",
        f"Our Strategy,8000,BB,286.9\nEnergy,3700,BB,257.6\n{ENERGY}Retail,4300,BB-,312.2\n{RETAIL}",
        f"Energie,3700,,\n{ENERGY}Handel,4300,,\n{RETAIL}",
        f"Gesamt,8000,,\nEnergie,3700,,\n{ENERGY}Handel,4300,,\n{RETAIL}",
        f"Total Energy,3700,,\n{ENERGY}Total Retail,4300,,\n{RETAIL}",
        f"{ENERGY}Energy,3700,,257.6\n{RETAIL}Retail,4300,,312.2\n",
        f"{ENERGY}Energy,3700,,\n{RETAIL}Retail,4300,,\nTotal,8000,,\n",
        "North,4400,,200\nA,2200,BB,200\nB,2200,BB,200\nSouth,3600,,325\nC,900,B,400\nD,1350,B,300\nE,1350,B,300\n",
        f"Energy,3700,,257.6\n{ENERGY}Retail,4300,,312.2\n{RETAIL}Total,16000,,2079.8\n",
        f"Sleeve 7,8000,BB,286.9\n{ENERGY}{RETAIL}",
        f"Oil,2400,BB,240\nAcme Inc,2400,BB,240\nRest,5600,BB,307\nBell LP,1300,BB-,290\n{RETAIL}",
        f"Europe,8000,,\nEnergy,3700,,\n{ENERGY}Retail,4300,,\n{RETAIL}".replace(" Inc", "").replace(" LP", ""),
    ],
)
def test_sums_above_or_below_their_rows_are_no_issuers(rows):
    result = read(HEADER + rows)
    assert (result.bonds, result.market_value) == (5, 8000)
    assert checks(result)["Sums of groups"] == "corrected"


def test_weights_that_count_the_portfolio_twice_show_its_sums():
    rows = "North,60,5\nAcme,40,5\nBell,20,5\nSouth,30,6\nCole,30,6\nEast,10,5\nDune,5,4\nElm,5,6\n"
    assert read("Name,Weight (%),Yield (%)\n" + rows).holdings.index.tolist() == ["Acme", "Bell", "Cole", "Dune", "Elm"]


def test_issuers_above_their_bonds():
    rows = "Acme Inc,,30\nAcme 5 2030,XS2000000011,10\nAcme 4 2031,XS2000000029,20\nBell plc,,7\nBell,XS2000000037,7\n"
    assert read("Name,ISIN,Market Value\n" + rows).market_value == 37


def test_a_group_of_shorts():
    rows = f"Long,4300,,312.2\n{RETAIL}Short,3700,,257.6\n{ENERGY}"
    assert reasons(read(HEADER + rows)) == dict.fromkeys(["Acme Inc", "Bell LP"], "short position")
    assert read(HEADER + f"Intermediate,5,,\nFir Inc,5,B,300\n{rows}").bonds == 6


@pytest.mark.parametrize(
    "rows",
    [
        "Acme,30,BB,200\nBell Inc,10,B,400\nCedar Ltd,20,BBB,120\n",
        "Acme,30,,250\nBell,10,B,400\nCedar,20,BB,120\n",
        "Acme,20,BB,300\nBell,10,BB,200\nCedar,10,BB,400\n",
        "Acme,10,BB,200\nBell,10,,\nCedar,10,BB,200\nDune,10,,\n",
        "Acme,0.5,BB,200\nBell,0.25,BB,200\nCedar,0.125,BB,200\nDune,0.125,BB,200\n",
    ],
)
def test_a_sum_by_chance_is_an_issuer(rows):
    assert read(HEADER + rows).bonds == rows.count("\n")


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 4), min_size=2, max_size=5), st.integers(0, 1000), st.booleans())
def test_any_grouped_file_gives_its_bonds(sizes, seed, above):
    draw, lines, total = np.random.default_rng(seed), [], 0
    for group, size in enumerate([3, *sizes]):
        values, spreads = draw.integers(100_000, 900_000, size), draw.integers(100, 500, size)
        own = [f"Firm {group}{at} Inc,{values[at]},BB,{spreads[at]}" for at in range(size)]
        head = f"Area {group},{values.sum()},BB,{values @ spreads / values.sum():.1f}"
        lines += [head, *own] if above else [*own, head]
        total += values.sum()
    assert read(HEADER + "\n".join(lines)).market_value == total


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(1, 6), st.sampled_from(["BB", "B", ""]), st.integers(2, 9)), min_size=3, max_size=8)
)
def test_a_plain_list_of_round_amounts_loses_no_row(rows):
    lines = [f"Firm {at},{100 * value},{rating},{50 * spread}" for at, (value, rating, spread) in enumerate(rows)]
    assert read(HEADER + "\n".join(lines)).bonds == len(rows)


@pytest.mark.parametrize("label", ["Area {}", "Subtotal"])
def test_every_subtotal_shows_in_the_notes(label):
    groups = [f"A{at} Inc,{100 + at},BB,200\nB{at} Inc,50,B,300\n{label.format(at)},{150 + at},,\n" for at in range(5)]
    result = read(HEADER + "".join(groups) + "Total,760,,\n")
    assert result.bonds == 10
    for row in (4, 7, 10, 13, 16, 17):
        assert f"row {row}" in notes(result)


def test_a_sum_with_too_little_evidence_is_kept_with_a_warning():
    result = read("issuer,market_value,rating,spread\nAcme,10,BB,200\nBell,20,B,400\nCedar,30,,\n")
    assert result.bonds == 3
    assert "sum of rows beside it: 'Cedar' in row 4" in " ".join(result.warnings)


def test_a_holding_with_no_code_may_be_twice_its_neighbours():
    rows = "Acme,,20,BB,200\nBell,XS2000000011,10,BB,200\nCedar,XS2000000029,10,BB,200\n"
    assert read("Name,ISIN,Market Value,Rating,OAS\n" + rows).bonds == 3


def test_a_bond_as_large_as_the_section_above_is_no_subtotal():
    rows = "Acme Inc,4,BB,200\nBell Inc,20,B,300\nSubtotal,24,,\nCedar,24,B,250\nSubtotal,24,,\n"
    assert read(HEADER + rows).market_value == 48


def test_small_equal_weights_are_not_lost_in_the_rounding_of_a_total():
    weights = [0.01, 0.01, 30.11, 20.2, 25.37, 24.3]
    rows = "".join(f"Firm {at},{weight},BB,200\n" for at, weight in enumerate(weights))
    assert read("Name,Weight (%),Rating,OAS\n" + rows + "Total,100,,\n").bonds == 6


def test_a_total_at_the_top_with_subtotals_below():
    rows = f"Our Strategy,8000,BB,286.9\n{ENERGY}Total Energy,3700,,257.6\n{RETAIL}Total Retail,4300,,312.2\n"
    assert read(HEADER + rows).market_value == 8000
