"""A made-up high-yield portfolio to start from. Every issuer and figure is invented."""

import csv
import random

_ISSUERS = {
    "Energy": "Brackwater Basin Energy, Corvane Midstream, Dunmarrow Offshore, Helderfield Petroleum, "
    "Kestrelgate Pipelines, Ossery Drilling, Tarnwick Refining, Vellmoor Gas",
    "Media": "Ambervale Broadcasting, Farrowlight Studios, Inkhollow Publishing, Quillane Outdoor, Zephrow Radio",
    "Telecoms": "Belltarn Fiber, Nuvorra Wireless, Orrinsky Satellite, Pylonde Towers, Wexmoor Cable",
    "Healthcare": "Aldervane Hospitals, Calmora Clinics, Lindwick Diagnostics, Merrowen Pharma, Sorrelby Dental, "
    "Thessamy Devices",
    "Retail": "Bramblecott Stores, Fennimark Grocers, Harrowlea Apparel, Pettigrail Pet Supply, Tollivane Furniture",
    "Leisure": "Azurewake Cruises, Gildenrow Casinos, Larkmere Resorts, Skyharrow Airways, Wintervane Parks",
    "Industrials": "Axlemoor Components, Cindervale Machinery, Drayholt Rentals, Girdwell Aerospace, "
    "Marlcrest Packaging, Rivenstow Freight, Stannerby Homes",
    "Materials": "Basaltine Cement, Cuprelle Mining, Ferrowick Steel, Novalune Chemicals, Pulverdon Paper",
    "Technology": "Bytherow Software, Cirrowen Data Centers, Halcyrn Semiconductor, Lumetrane Systems, "
    "Verrowby Payments",
    "Financials": "Ashkettle Lending, Coinmarrow Leasing, Penhallock Insurance Brokers, Sterrowgate Mortgage",
    "Utilities": "Emberlode Power, Galesmoor Renewables, Millrace Hollow Water, Voltmere Generation, Yarrowfen Propane",
}
# Rating -> how many issuers have it, and its typical spread in basis points.
_GRADES = {"BB+": (9, 165), "BB": (11, 195), "BB-": (12, 235), "B+": (10, 300), "B": (10, 385), "B-": (8, 620)}
_COUNTRIES = ("US",) * 14 + ("Canada", "Canada", "UK", "UK", "Germany", "Netherlands")
_CANDIDATE_EVERY, _TWO_BONDS_EVERY = 12, 5


def example_csv() -> str:
    """The same CSV text every time: 60 issuers, some with two bonds, and five that are not held but could be bought."""
    draw = random.Random(2002).random  # The one method whose stream Python promises to keep.
    grades = sorted((grade for grade, (count, _) in _GRADES.items() for _ in range(count)), key=lambda _: draw())
    named = [(name, sector) for sector, names in _ISSUERS.items() for name in names.split(", ")]
    lines = ["issuer,sector,country,rating,market_value,face,spread,duration"]
    for number, ((name, sector), rating) in enumerate(zip(named, grades, strict=True), 1):
        country = _COUNTRIES[int(draw() * len(_COUNTRIES))]
        spread = _GRADES[rating][1] * (0.88 + 0.3 * draw())
        for bond in range(2 if number % _TWO_BONDS_EVERY == 1 else 1):
            face = 0 if number % _CANDIDATE_EVERY == 0 else 50_000 * round(10 + 50 * draw() ** 2)
            price, duration = round(93 + 11 * draw(), 2), 2 + 2.5 * draw() + 2 * bond
            figures = f"{face * price / 100:.0f},{face},{spread * (1 + 0.1 * bond):.0f}bp,{duration:.1f}"
            lines.append(f"{name},{sector},{country},{rating},{figures}")
    return "\n".join(lines) + "\n"


def unrated_example_csv() -> str:
    """The bonds that it holds, as a provider would publish them: with a title and cash, yields and no ratings."""
    lines = [
        "Fund holdings as of,2025-06-30",
        "",
        "Name,Sector,Asset Class,Market Value,Par Value,Yield to Worst (%),Duration,Currency",
    ]
    for bond in csv.DictReader(example_csv().splitlines()):
        if float(bond["face"]):
            rate = 3.8 + 0.04 * float(bond["duration"]) + float(bond["spread"].removesuffix("bp")) / 100
            figures = f"{bond['market_value']},{bond['face']},{rate:.2f},{bond['duration']}"
            lines.append(f"{bond['issuer']},{bond['sector']},Fixed Income,{figures},USD")
    lines.append("USD CASH,Cash and/or Derivatives,Cash,1250000,1250000,0,0,USD")
    return "\n".join(lines) + "\n"
