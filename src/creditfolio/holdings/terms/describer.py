"""Some of a file's bonds, as a message names them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from creditfolio.errors import name_some
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import counted, percent


@dataclass(frozen=True, eq=False)
class Describer:
    issuers: Sequence[str]  # [bond], as are the others
    values: Array
    yields: Array

    def __call__(self, chosen: Mask) -> tuple[str, str]:
        """Their number and size, and their names: highest yield first, since those would be bought."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.lexsort((-self.values[rows], -self.yields[rows]))]
        names = name_some(dict.fromkeys(self.issuers[row] for row in rows.tolist()))
        return f"{counted(len(rows), 'bond')} ({percent(self.share(chosen))} by value)", names

    def share(self, chosen: Mask) -> float:
        return float(self.values[chosen].sum() / (self.values.sum() or 1.0))
