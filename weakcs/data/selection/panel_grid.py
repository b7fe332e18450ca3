"""A panel's variables on the full grid of its units and periods, with NaN in the gaps."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints, ranks
from weakcs.core.errors import DataError, UsageError
from weakcs.core.sample import Column, Layout, names_of
from weakcs.core.spec import Model, Variance
from weakcs.data.selection.rows import RowRules, Selection
from weakcs.data.selection.select import columns_used, needed_values, unmarked_categories
from weakcs.data.selection.terms import TermBuilder, dense_columns
from weakcs.data.selection.variables import Variables
from weakcs.data.table import Table
from weakcs.data.varlists.parser import Product, parse_varlist

# The numbers held for the variables on the grid, which is 1 GiB.
MAX_HELD = 2**27


class PanelGrid:
    """Cell i T + t is period t of the i-th of the `panels` that have a row in the sample.

    As in xtabond2, the `periods` span all the rows of those panels, whether or not they meet `if`.
    `chosen` has the cells of the sample's rows, in the order of `selection`.
    """

    def __init__(self, table: Table, model: Model, variance: Variance) -> None:
        # The columns are read many times, so a view keeps them.
        self._table = table = copy(table)
        table.keep = True
        self._variables = variables = Variables(table, variance)
        if not (variables.variance.panel and variables.variance.time):
            raise UsageError(
                f"A dynamic panel needs its variables: add {opt.panel} and {opt.time}."
            )
        table.load(columns_used(table, model, variance))
        variables.lagged = True
        products = parse_varlist((model.y, *model.x), table, "xtabond2")
        rules = RowRules(variables, condition=model.condition, rows=model.rows, weight=model.weight)
        placed = np.full(table.rows, np.nan)
        placed[variables.panel_periods[1]] = 0.0
        needed = [("the panel or the period", placed), *needed_values(variables, products)]
        self.selection = rules.select(needed)
        self.notes = list(self.selection.notes)
        units, steps = table.identifier(variables.variance.panel)[0], variables.periods
        self._rows = np.flatnonzero(np.isin(units, self.selection.take(units)) & (placed == 0))
        own, self.panels = ranks(units[self._rows])
        times = steps.counts[steps.codes[self._rows]].astype(np.int64)
        self.periods, self._held = int(np.ptp(times)) + 1, 0
        self._require_room(1)
        self._cells = np.full(table.rows, -1)
        self._cells[self._rows] = own * self.periods + times - times.min()
        self.chosen: Ints = self.selection.take(self._cells)

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.panels * self.periods

    def columns(self, texts: Sequence[str], what: object) -> list[Column]:
        """Return a varlist's columns on the grid."""
        products = parse_varlist(texts, self._table, str(what))
        self.notes += unmarked_categories(self._table, products)
        found: dict[str, Column] = {}
        for product in (each for each in products if not each.omitted):
            found |= {column.name: column for column in self._columns(product, products)}
        return list(found.values())

    def spread(self, values: Floats | Ints) -> Floats:
        """Put values of the sample's rows on the grid."""
        found = np.full(self.size, np.nan)
        found[self.chosen] = values
        return found

    def _columns(self, product: Product, beside: Sequence[Product]) -> list[Column]:
        keep = self._cells >= 0
        for name, values in needed_values(self._variables, [product]):
            for row in np.flatnonzero(keep & np.isinf(values))[:1]:
                raise DataError(f"{name} is infinite in data row {row + 1}. Correct the value.")
            keep &= ~np.isnan(values)
        if not keep.any():
            return [Column(product.title, np.full(self.size, np.nan))]
        selection = Selection(keep, Layout(int(keep.sum())), 0, ())
        terms = TermBuilder(self._variables, selection, [product]).terms([product], beside)
        self._require_room(len(names_of(terms)))
        found = []
        for column in dense_columns(terms):
            found.append(Column(column.name, np.full(self.size, np.nan)))
            found[-1].values[self._cells[keep]] = column.values
        return found

    def _require_room(self, columns: int) -> None:
        self._held += columns
        if self._held * self.size > MAX_HELD:
            raise DataError(
                f"The variables of {self.panels:,} panels over {self.periods:,} periods are past "
                f"the limit of {MAX_HELD:,} values. Use fewer dummies, or check {opt.time}."
            )
