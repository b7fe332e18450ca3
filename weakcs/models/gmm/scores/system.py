"""Moment conditions on a sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import batches
from weakcs.core.notation import Interval, number
from weakcs.core.notes import caution
from weakcs.core.sets import ConfidenceSet
from weakcs.models.gmm.expressions.program import Dual, Flags, Program, Value
from weakcs.models.gmm.scores.covariance import ScoreCovariance, Sums


class Residuals(Protocol):
    """The moments before they are multiplied by the instruments."""

    def residuals(self, point: Sequence[Value], along: Sequence[int], flags: Flags) -> list[Dual]:
        """Return each moment, with its derivatives in the parameters `along`."""


@dataclass(frozen=True, eq=False)
class System:
    """Each of `source` times each column of `instruments`; the products that are `kept` count.

    The tested parameters come first among `names`. A point has a value for each name. `start`
    holds the starting values that were given, and `estimates` any first-step estimates.
    """

    names: tuple[str, ...]
    bounds: tuple[Interval, ...]
    source: Residuals
    instruments: Floats
    kept: Ints
    estimator: ScoreCovariance
    start: tuple[tuple[str, float], ...] = ()
    estimates: tuple[Floats, ...] = ()

    @property
    def k(self) -> int:
        """Return the number of moment conditions."""
        return len(self.kept)

    @property
    def n(self) -> int:
        """Return the number of rows."""
        return len(self.instruments)

    @property
    def program(self) -> Program | None:
        """Return the compiled moments, or None if they come from a Python function."""
        return self.source if isinstance(self.source, Program) else None

    @property
    def piecewise(self) -> bool:
        """Return whether the moments hold a comparison that depends on a parameter."""
        return self.program is not None and bool(self.program.switches)

    @property
    def linear(self) -> list[int]:
        """Return the positions of parameters in which the moments are known to be linear."""
        return self.program.linear(len(self.names)) if self.program else []

    def clipped(self, points: Floats) -> Floats:
        """Return the points with each parameter moved to within its bounds."""
        return points.clip(*np.transpose(self.bounds))

    def conservative(self) -> "System | None":
        """Return the system with the stand-in for a negative variance, if there is one."""
        larger = self.estimator.covariance.conservative()
        if larger is None:
            return None
        return replace(self, estimator=replace(self.estimator, covariance=larger))

    def is_profiled(self, tested: int) -> bool:
        """Return whether it has nuisance parameters, and no jumps to stop a local search."""
        return len(self.names) > tested and not (self.program and self.program.jumps)

    def residuals(
        self, points: Floats, along: Sequence[int] = (), flags: Flags | None = None
    ) -> Floats:
        """Compute the residuals, then their derivatives: B x n x (1 + len(along)) x moments."""
        duals = self.source.residuals(list(points.T[:, :, None]), along, flags or {})
        table = np.zeros((len(points), self.n, 1 + len(along), len(duals)))
        for j, dual in enumerate(duals):
            for i, value in enumerate(dual):
                if value is not None:
                    table[:, :, i, j] = value
        return table

    def instrumented(self, table: Floats) -> Floats:
        """Multiply ... x n x blocks x moments by the instruments, to ... x n x (blocks * k)."""
        with np.errstate(all="ignore"):
            table = table[..., None] * self.instruments[:, None, None, :]
        table = table.reshape(*table.shape[:-2], table.shape[-2] * table.shape[-1])
        if table.shape[-1] > self.k:
            table = table[..., self.kept]
        return table.reshape(*table.shape[:-2], table.shape[-2] * self.k)

    def scores(
        self, points: Floats, along: Sequence[int] = (), flags: Flags | None = None
    ) -> Floats:
        """Compute each row's moment conditions and derivatives: B x n x (1 + len(along)) * k."""
        return self.instrumented(self.residuals(points, along, flags))

    def thinned(self, count: int) -> "System":
        """Return the system on a subsample of `count` to twice as many rows.

        Only its residuals may be used. Moments from a Python function keep all their rows.
        """
        if self.program is None or self.n < 2 * count:
            return self
        rows = slice(None, None, self.n // count)
        return replace(self, source=self.program.on_rows(rows), instruments=self.instruments[rows])

    def arranged(self, order: Sequence[int], fixed: dict[int, float]) -> "System":
        """Return the system in the parameters at `order`, with the others `fixed`."""
        assert self.program is not None
        targets = [
            float(fixed[i]) if i in fixed else list(order).index(i) for i in range(len(self.names))
        ]
        return replace(
            self,
            names=tuple(self.names[i] for i in order),
            bounds=tuple(self.bounds[i] for i in order),
            source=self.program.reparametrised(targets),
        )

    def bound_notes(self, found: ConfidenceSet) -> list[str]:
        """Return a caution for each bound of the first parameter that its set reaches."""
        return [
            caution(
                f"The set reaches the bound {self.names[0]} = {number(bound)}, and may go on "
                "beyond it."
            )
            for bound in self.bounds[0]
            if bound in found
        ]


def batched_sums(count: int, size: int, width: int, sums: Callable[[slice], Sums]) -> Sums:
    """Compute the sums of `width` scores at `count` points of `size` doubles, in batches."""
    found = Sums(np.empty((count, width)), np.empty((count, width, width)))
    with np.errstate(all="ignore"):
        for part in batches(count, size):
            one = sums(part)
            found.total[part], found.covariance[part] = one.total, one.covariance
    return found
