"""The model's pds by rating in place of the shipped ones, as if the book had been read with them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.errors import InputError, name_some
from creditfolio.holdings.bonds.default_probabilities import read_pd_table
from creditfolio.holdings.log import Log
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.numerics.arrays import Array
from creditfolio.ratings import NOTCH, SP_SOURCE, grade_in


def with_pd_table(book: Book, model: DefaultModel) -> Book:
    if model.pd_table is None or book.reading.grade_pds is not None:
        return book
    log = Log()
    _, table = read_pd_table(model.pd_table, log)
    shipped = (book.rows["pd_source"] == "sp").to_numpy(bool)
    ratings = book.rows["rating"].where(book.rows["rating"].notna(), book.labels("rating")[book.issuer_of])
    own = by_rating(ratings, table)
    lacking = shipped & np.isnan(own)
    if lacking.any():
        raise InputError(f"The model's pd table has no entry for {name_some(ratings[lacking].unique())}. Add it.")
    assumptions = book.reading.assumptions
    if shipped.any():
        kept = [sentence for sentence in assumptions if SP_SOURCE not in sentence]
        assumptions = (*kept, *log.assumptions, "Ratings take their pd from the model's pd table.")
    rows = book.rows.assign(
        pd=np.where(shipped, own, book.rows["pd"]),
        pd_source=np.where(shipped, "table", book.rows["pd_source"].to_numpy(object)),
    )
    return Book(
        rows,
        replace(
            book.reading, grade_pds=table, assumptions=assumptions, warnings=(*book.reading.warnings, *log.warnings)
        ),
        book.extras,
        book.copies,
    )


def by_rating(ratings: pd.Series, table: Mapping[str, float]) -> Array:
    """Each rating's entry, or that of the wider grade that it belongs to; NaN where the table has neither."""
    grades = {rating: grade_in(rating, table) for rating in NOTCH}
    return np.array(ratings.map({rating: table[grade] for rating, grade in grades.items() if grade}), dtype=float)
