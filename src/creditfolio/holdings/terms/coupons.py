"""Each bond's coupon: its rate, how often it is paid, and whether it floats."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from creditfolio.errors import name_some
from creditfolio.holdings.cells.numbers import figure, is_blank
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.words import any_of, read_words, says
from creditfolio.numerics.arrays import Array, Index, Mask

_YEARLY_CURRENCIES = ("EUR", "CHF")
_FREQUENCIES = (1, 2, 4, 12)
_MONTHS = re.compile(r"(?:every |p)?(\d{1,2})\W?(?:m|mos?|mths?|mon[a-z]*|mois|meses)")
_TIMES = re.compile(r"(\d{1,2})\W?(?:x.*|times.*|per .*|/\W?y.*|p\W?a\W?)")


@dataclass(frozen=True)
class Coupons:
    rate: Array
    frequency: Array  # payments a year
    stated: Mask  # whether the file gives the frequency
    market_frequency: float  # that of most of the bonds' currencies, on which their risk-free yield is quoted
    kind: np.ndarray  # 'fixed', 'changing', 'floating', or '' where the file does not say


def read_coupons(table: Table, names: Sequence[str], matter: Mask) -> Coupons:
    """Names are searched for the kind of coupon only where that can `matter`."""
    rate = table.rates("coupon", needed=False)
    if "terms" in table:
        names = [f"{name} {terms}" for name, terms in zip(names, table.text("terms"), strict=True)]
    usual = np.full(len(table), 2.0)
    if "currency" in table:
        usual[[code.upper() in _YEARLY_CURRENCIES for code in table.text("currency")]] = 1.0
    kind = np.full(len(table), "", "U8")
    if "coupon_type" in table:
        texts = table.text("coupon_type")
        kinds = {text: _kind(text, ("changing", "floating", "fixed")) for text in set(texts)}
        kind[:] = [kinds[text] for text in texts]
        zero = {text for text in kinds if text.lower().startswith("zero")}
        rate[np.isnan(rate) & [text in zero for text in texts]] = 0.0
    for row in _worded(names, np.flatnonzero(matter & (kind == ""))):
        kind[row] = _kind(names[row].partition(" ")[2], ("changing", "floating"))
    given = _stated_frequencies(table, matter & (rate > 0))
    stated = ~np.isnan(given)
    return Coupons(rate, np.where(stated, given, usual), stated, 1.0 if usual.mean() < 1.5 else 2.0, kind)


def _worded(names: Sequence[str], rows: Index) -> list[int]:
    """The rows whose names may tell of their coupons. One search of all names is far faster than one of each."""
    words, texts = read_words("terms"), [names[row].lower() for row in rows.tolist()]
    found = re.finditer(rf"[ (/-](?:{any_of(words['changing'] + words['floating'])})\b", "\n".join(texts))
    ends = np.cumsum([len(text) + 1 for text in texts])
    return [*rows[np.unique(np.searchsorted(ends, [match.start() for match in found], "right"))].tolist()]


def _kind(text: str, among: tuple[str, ...]) -> str:
    return next((kind for kind in among if says(text, "terms", kind)), "")


def _stated_frequencies(table: Table, matter: Mask) -> Array:
    """Bare numbers are payments a year, unless a 3, a 6 or the header shows them to be months between payments."""
    if "frequency" not in table:
        return np.full(len(table), np.nan)
    texts, header = table.text("frequency"), table.columns["frequency"].header
    in_months = "month" in header.lower() or any(figure(text) in (3, 6) for text in set(texts))
    if in_months:
        table.log.assume(f"The numbers under '{header}' are read as months between coupons.")
    read = {text: _frequency(text.lower(), in_months) for text in set(texts)}
    frequency = np.array([read[text] for text in texts])
    if unread := [row for row in np.flatnonzero(np.isnan(frequency) & matter).tolist() if not is_blank(texts[row])]:
        listed = name_some((f"'{texts[row][:30]}' in {table.place(row)}" for row in unread), 3)
        table.log.warn(
            f"Under '{header}', {listed} is not understood, so coupons are taken as half-yearly (yearly in EUR and "
            "CHF). Write 1, 2, 4 or 12."
        )
    return frequency


def _frequency(text: str, in_months: bool) -> float:
    number = figure(text)
    if match := _MONTHS.fullmatch(text) or _TIMES.fullmatch(text):
        number, in_months = float(match[1]), match.re is _MONTHS
    if number > 0:
        number = 12 / number if in_months else number
        return number if number in _FREQUENCIES else np.nan
    spellings = read_words("terms")["frequency"].items()
    found = (times for times, words in spellings if re.fullmatch(rf"(?:{any_of(words)})(?:\.|[ (-].{{3,}})?", text))
    return float(next(found, "nan"))
