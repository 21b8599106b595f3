"""Whose debt a position is, and whether it is debt at all."""

import pytest
from holdings.reading import notes, read, reasons


def reason(header, cells):
    result = read(f"Name,Market Value,Rating,{header}\nAcme Inc,100,BB{',' * (header.count(',') + 1)}\n{cells}\n")
    return next(iter(reasons(result).values()), None)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Ruritania Government", "government"), ("RURITANIA (GOVERNMENT) RegS", "government"),
        ("Romania", "government"), ("Germany Gov Bond", "government"),
        ("Italy 2.5% 2032", "government"), ("Spain Treasury Bills", "government"),
        ("République Française", "government"),
        ("Republik Österreich", "government"), ("BTPS 4 1/2 10/01/53", "government"), ("KFW", "government"),
        ("Stadt Elmstein", "municipal"), ("Elm Borough Council", "municipal"), ("Elm Mining Spon ADR", "equity"),
        ("Elm Euro Corporate Bond UCITS ETF", "fund units"), ("Elm Government Services Inc", None),
        ("Japan Tobacco", None), ("Canada Goose", None), ("France Telecom SA", None), ("Air Canada", None),
        ("Elm Private Credit Fund", None), ("Sovereign Housing Capital", None), ("Bank of Ireland", None),
        ("ELM PROVINCE CDA 2.85% 12/01/2053", "municipal"), ("CAD CASH SWEEP", "cash"), ("Cash Converters", None),
        ("CANADIAN DOLLAR - MARGIN", "cash"), ("Cash & Cash Equivalents 1", "cash"), ("Dollar General", None),
        ("SWAPTION C 2.5 06/22/27", "derivative"), ("USDP JPYC 150 07/13/26", "derivative"),
        ("ELM 2022-1CAN4 B 1/52", "securitised"), ("Elm Global Macro Fund", "fund units"),
    ],
)  # fmt: skip
def test_names(name, expected):
    assert reason("Analyst", f"{name},10,,") == expected


@pytest.mark.parametrize(
    ("header", "name", "cells", "expected"),
    [
        ("Sector", "Elm", "Treasuries/Index Linked Bonds", "government"),
        ("Sector", "Elm", "Titoli di Stato", "government"),
        ("Sector", "Elm", "Emprunts d'État", "government"),
        ("Sector", "Elm National Oil Co", "Agency", None),
        ("Sector", "Petroleos Elmicanos", "Quasi-Sovereign", None),
        ("Sector", "Elm Rail JSC", "Government Related", None),
        ("Sector", "Elm Rail", "Government Owned - No Guarantee", None),
        ("Sector", "Federal Home Loan Banks", "Agency", "government"),
        ("Sector", "Elm Debt Agency", "Agency", "government"),
        ("Sector", "Republic of Elm", "Government-Related", "government"),
        ("Sector", "Elm", "U.S. Government Agency", "government"),
        ("Sector", "Elm", "Agency MBS", "securitised"),
        ("Sector", "Elm Sukuk Co Ltd", "Sovereign", "government"),
        ("Sector", "Elm Office Trust", "REITs", None),
        ("Type", "Elm Office Trust", "REIT", "equity"),
        ("Type", "Elm Office Trust", "REIT Bond", None),
        ("Type,Maturity", "Elm Office Trust", "REIT,5", None),
        ("Type", "Elm", "Global Depository Receipts", "equity"),
        ("Type", "Elm", "Stapled Security", "equity"),
        ("Type", "Elm", "Convertible Preferred Stock", "equity"),
        ("Type,Sector", "Elm Credit Fund", "Fixed Income,Corporate", "fund units"),
        ("Type", "Elm", "OPCVM", "fund units"),
        ("Type", "City of Elm", "Term Loan", "municipal"),
        ("Type,Issuer Type", "Elm", "Loan,Sovereign", "government"),
        ("Type,Sector", "Elm", "Schuldschein,Local Authority", "municipal"),
        ("Type,Issuer Type", "Elm Capital", "Bond,Registered fund", None),
    ],
)
def test_classes_and_sectors(header, name, cells, expected):
    assert reason(header, f"{name},10,,{cells}") == expected


def test_state_owned_companies_are_named():
    assert "state-owned companies, which can default: 1 bond (Elm Oil Co)" in notes(
        read("Name,Sector,Weight\nElm Oil Co 144A,Agency,1\n")
    )


def test_a_country_with_a_pd_of_its_own_is_a_borrower_like_any_other():
    assert read("issuer,weight,pd\nRomania,1,0.01\n").bonds == 1


def test_an_unknown_class_leaves_each_row_to_its_other_cells():
    result = read("Name,Type,Weight,Rating\nAcme,Bond,1,BB\nBell,Osake,1,\nCedar,Laina,1,B\nDune,Laina,1,\n")
    assert reasons(result) == {"Bell": "no sign of a bond", "Dune": "no sign of a bond"}


def test_units_priced_one_by_one_are_no_bonds_but_perpetuals_are():
    result = read(
        "Name,Sector,Market Value,Par,Price,Maturity,Coupon,Yield\nAcme,Corporates,950,1000,95,5,6,7\n"
        "Bell,Corporates,990,1000,99,4,6,7\nNorthpeak HY,Corporates,6425,100,64.25,--,0,8\n"
        "Cedar,Corporates,900,1000,90,--,6,7\n"
    )
    assert reasons(result) == {"Northpeak HY": "fund units"}
