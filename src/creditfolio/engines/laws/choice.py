"""Which form of the conditional laws serves some nodes."""

from typing import Any

import numpy as np

from creditfolio.engines.laws.base import ConditionalLaws
from creditfolio.engines.laws.listed import ListedLaws
from creditfolio.models.conditional import Conditional
from creditfolio.numerics.arrays import Index

COMPILED_ORDER = 5
"""The kernels give so many conditional cumulants. The higher ones count as zero, which `transform` allows for."""


def laws_at(given: Conditional, block: int, rows: Index, nodes: slice, dtype: Any = np.float64) -> ConditionalLaws:
    """`rows` must keep each issuer's bonds together.

    A `dtype` of np.float32 lets the kernels work in single precision, which is enough for moments and mild tilts.
    """
    if not given.compiled:
        return ListedLaws.at(given, block, rows, nodes)
    from creditfolio.engines.laws.compiled import CompiledLaws

    return CompiledLaws.at(given, rows, nodes, dtype)
