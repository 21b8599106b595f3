"""Conditional laws for sampled nodes, which are too many for a table of every outcome's probability.

The kernel makes each probability from the latent variable's thresholds, uses it and forgets it. This file lays out the
kernel's arrays: rows come last, so that its inner loops run along memory, and are padded to a whole number of vectors.
"""

from dataclasses import dataclass
from math import factorial
from types import ModuleType
from typing import Any

import numpy as np

from creditfolio.engines.laws import array_sums
from creditfolio.engines.laws.array_sums import Integrand, Latent, Points
from creditfolio.engines.laws.base import ConditionalLaws, LossFunction
from creditfolio.engines.laws.choice import COMPILED_ORDER
from creditfolio.models.conditional import Conditional
from creditfolio.numerics.arrays import Array, Floats, Index, padded
from creditfolio.numerics.threads import slices

_LEAST_NOISE = 1e-5  # a row with no noise of its own passes its thresholds this sharply, in single precision too
_TILTS = 8  # in one call of the kernel, whose table then still fits the processor's cache
_NO_TILT = np.zeros(1)


@dataclass(frozen=True, eq=False)
class CompiledLaws(ConditionalLaws):
    """Within a state, a random recovery or an issuer's own spread noise takes a few weighted points."""

    latent: Latent
    default_loss: Floats  # [point, market's grid, default state, row]
    default_weight: Floats  # [point, row]
    survivor_loss: Floats  # [point, cell of the spread shock, sector's point then surviving state, row]
    survivor_weight: Floats  # [point, row]
    sums: ModuleType  # `kernels` or `array_sums`

    @classmethod
    def at(cls, given: Conditional, rows: Index, nodes: slice, dtype: Any) -> "CompiledLaws":
        def cast(values: Array) -> Floats:
            return np.ascontiguousarray(values, dtype)

        columns = padded(rows)
        noise = np.maximum(given.factors.noise[columns], _LEAST_NOISE)
        latent = Latent(
            levels=cast(given.model.levels[columns].T / noise),
            loadings=cast(given.factors.common[columns].T / noise),
            factors=cast(given.nodes.common[nodes]),
            scale=cast(np.maximum(given.nodes.scale[nodes], 1e-30)),
            grid_place=cast(given.grid_places[nodes]),
            sector=given.model.outcomes.sector[columns].astype(np.uintp),
            sector_shares=cast(given.sector_shares(nodes)),
        )
        default_loss, default_weight = given.default_losses_on_grid(columns, dtype)
        multipliers = given.multipliers(columns, nodes)
        ratio = given.sector_multipliers(columns)[:, :, None] * given.model.outcomes.ratio[columns, None]
        by_state, by_place = (cast(each.reshape(len(columns), -1)) for each in (ratio, multipliers))
        ladders = given.model.outcomes.ladders
        if given.spares_kernels:
            sums: ModuleType = array_sums
            survivor_loss = ladders.of(columns).marked_loss(by_state, by_place).T.copy()
        else:
            from creditfolio.engines.laws import kernels
            from creditfolio.models.bonds.kernels import survivor_losses

            sums = kernels
            survivor_loss = survivor_losses(ladders, columns, by_state, by_place, tabulated=given.model.tabulates)
        return cls(
            given.worst[rows],
            given.issuer_starts(rows),
            latent,
            default_loss,
            default_weight,
            survivor_loss.reshape(*multipliers.shape[1:], -1, len(columns)),
            cast(np.outer(given.own_weights, np.ones(len(columns)))),
            sums,
        )

    def moments(self, order: int, of: LossFunction | None = None) -> Array:
        return self._by_row(self._expect(self._integrand(_NO_TILT, range(1, order + 1)), of, None))

    def tilted(self, t: Array, exposure: Array, about: Array, count: int, of: LossFunction | None = None) -> Array:
        parts = []
        for some in slices(len(t), _TILTS):
            part = self._by_row(self._tilted(t[some], exposure, about, count, of))
            parts.append(part.reshape(count, -1, *part.shape[1:]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def cumulants(self, exposure: Array, order: int) -> Array:
        # Measured in the largest issuer's exposure, since powers of small losses underflow in single precision.
        unit = float(self.issuer_total(np.abs(exposure)).max())
        size, total = self._issuer_loss(exposure / unit)
        moments = self._expect(self._integrand(_NO_TILT, range(1, COMPILED_ORDER + 1), size=size), total, None)
        series = np.zeros((1 + COMPILED_ORDER, moments.shape[1]))
        self.sums.summed_cumulants(moments, self._counted(), series[1:])
        series *= np.array([[unit**power / factorial(power)] for power in range(len(series))])
        series[1] -= exposure @ self.worst
        return series[..., None]

    def log_mgf(self, u: Array, exposure: Array) -> Array:
        logs = np.empty((len(u), len(self.latent.scale)))
        for some in slices(len(u), 2 * _TILTS):
            self.sums.summed_logs(self._tilted(u[some], exposure, 0.0, 1, None), self._counted(), logs[some])
        return logs[..., None]

    def issuer_total(self, values: Array) -> Array:
        """Tables in the kernel's layout have their rows last in memory, along which NumPy's sums are slow."""
        if self.issuer_starts is None or self.sums is array_sums or values.ndim == 1:
            return super().issuer_total(values)
        rows_last = np.ascontiguousarray(values.T)
        totals = np.empty_like(rows_last)
        by_line = (-1, len(values))
        bounds = np.append(self.issuer_starts, len(values))
        self.sums.issuer_totals(rows_last.reshape(by_line), bounds, totals.reshape(by_line))
        return totals.T

    def _tilted(self, t: Array, exposure: Array, about: Array | float, count: int, of: LossFunction | None) -> Floats:
        size, total = self._issuer_loss(exposure)
        worst = self.issuer_total(exposure * self.worst)
        return self._expect(self._integrand(t, range(count), about=about, exposure=size, worst=worst), of, total)

    def _issuer_loss(self, exposure: Array) -> tuple[Array | float, LossFunction | None]:
        """The issuer's total of exposure L, as a multiple of a function of the losses.

        Where each row is an issuer the multiple alone will do, which spares a copy of the losses.
        """
        if self.issuer_starts is None:
            return exposure, None
        return 1.0, lambda loss: self.issuer_total(loss * exposure.astype(loss.dtype)[:, None, None])

    def _integrand(
        self,
        t: Array,
        powers: range,
        *,
        size: Array | float = 1.0,
        about: Array | float = 0.0,
        exposure: Array | float = 0.0,
        worst: Array | float = 0.0,
    ) -> Integrand:
        tilts = t.astype(self.latent.scale.dtype)
        return Integrand(tilts, powers.start, len(powers), *map(self._column, (size, about, exposure, worst)))

    def _expect(self, integrand: Integrand, raised: LossFunction | None, tilted: LossFunction | None) -> Floats:
        """[power then t, node, padded row]. The two functions give what is raised to a power, and what is tilted."""

        def points(loss: Floats, weight: Floats) -> Points:
            return Points(self._mapped(loss, raised), self._mapped(loss, tilted), weight)

        functions = integrand.powers * len(integrand.t)
        out = np.empty((functions, len(self.latent.scale), len(integrand.size)), self.latent.scale.dtype)
        on_default = points(self.default_loss, self.default_weight)
        surviving = points(self.survivor_loss, self.survivor_weight)
        self.sums.expect(self.latent, on_default, surviving, integrand, out)
        return out

    def _mapped(self, loss: Floats, function: LossFunction | None) -> Floats:
        """A function of losses [row, outcome, n], applied to the kernel's layout."""
        if function is None:
            return loss

        def by_row(values: Floats) -> Any:
            return values.reshape(-1, *values.shape[2:]).T[: len(self.worst)]

        mapped = np.zeros_like(loss)
        by_row(mapped)[:] = function(by_row(loss))
        return mapped

    def _column(self, values: Array | float) -> Floats:
        """[padded row], with zeros in the padding."""
        column = np.zeros_like(self.latent.levels[0])
        column[: len(self.worst)] = values
        return column

    def _counted(self) -> Floats:
        """1 on one row of each issuer, and 0 on its others and on the padding."""
        counted = self._column(0.0)
        counted[: len(self.worst)][self.one_per_issuer] = 1
        return counted

    def _by_row(self, out: Floats) -> Array:
        """From the kernel's [function, node, padded row] to [function, row, node, inner]."""
        return np.asarray(out.swapaxes(1, 2)[:, : len(self.worst), :, None])
