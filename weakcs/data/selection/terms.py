"""The columns of a varlist's terms in the estimation sample."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Bools, Floats, Ints
from weakcs.core.errors import DataError, UsageError
from weakcs.core.sample import Column, Effect, Groups, Indicators, Term, crossed, grouped, names_of
from weakcs.data.expressions.parser import Variable
from weakcs.data.selection.differences import periods_of
from weakcs.data.selection.rows import Selection
from weakcs.data.selection.variables import Variables
from weakcs.data.table import rounds_integers
from weakcs.data.varlists.parser import Product
from weakcs.data.varlists.prefixes import Part

# As many columns as a whole model may have, apart from controls' dummies that are swept out.
MAX_LEVELS = 5000
# As many as UJIVE takes, which keeps them sparse.
MAX_JUDGES = 1_000_000


@dataclass(frozen=True)
class _Factor:
    """`values` ascend, one for each level. For text they point into `labels`."""

    groups: Groups
    values: Floats
    labels: tuple[str, ...] | None

    def names(self, levels: Ints) -> list[str]:
        values, name = map(int, self.values[levels].tolist()), self.groups.name
        return [f"{v if self.labels is None else self.labels[v]}.{name}" for v in values]

    def among(self, numbers: Sequence[int]) -> Bools:
        """Which levels have one of these values."""
        if numbers and self.labels is not None:
            raise DataError(
                f"{self.groups.name} holds text, so its levels have no numbers. "
                "Choose its base with ib(first), ib(last), ib(freq) or ib(#2)."
            )
        return np.isin(self.values, numbers)


class TermBuilder:
    """Takes the sample's rows of the products' variables, and frees each whole column in turn.

    For a model that will be `differenced`, the same rows a period earlier follow the sample's.
    """

    def __init__(
        self,
        variables: Variables,
        selection: Selection,
        products: Iterable[Product],
        *,
        differenced: bool = False,
    ) -> None:
        self.notes: list[str] = []
        layout = selection.layout
        self._rows = layout.rows
        frequency = layout.weight_kind == "fweight"
        self._frequencies = layout.weights.values if frequency and layout.weights else None
        self._numbers: dict[Variable, Floats] = {}
        self._factors: dict[Variable, _Factor] = {}
        uses = dict.fromkeys((p.variable, p.factor) for each in products for p in each.parts)
        left = Counter(variable.name for variable, _ in uses)
        for variable, factor in uses:
            periods = periods_of(variable, differenced)
            if factor:
                self._factors[variable] = _factor(variables, selection, periods)
            else:
                self._numbers[variable] = _taken(selection, map(variables.numbers, periods))
            for each in periods:
                variables.forget(each)
            left[variable.name] -= 1
            if not left[variable.name]:
                variables.table.release(variable.name)

    def terms(
        self, products: Sequence[Product], beside: Sequence[Product] = (), most: float = MAX_LEVELS
    ) -> list[Term]:
        """Build the columns of the products.

        An interaction leaves out the cells that simpler terms, here or `beside`, make up for.

        A factor term may have the `most` levels.
        """
        if not any(product.factors for product in products):
            slopes = (self._slope(product) for product in products if not product.omitted)
            return [slope for slope in slopes if slope]
        present = {product.key for product in (*products, *beside) if not product.omitted}
        # Stata lists a factor level by level; those of one factor become one term again.
        merged: dict[object, list[Product]] = {}
        for product in products:
            if not product.omitted:
                single = all(len(p.levels) == 1 and not p.skipped for p in product.factors)
                shape = tuple((part.variable, part.factor) for part in product.parts)
                merged.setdefault(shape if single else product, []).append(product)
        built = (self._term(group, present, most) for group in merged.values())
        return [term for term in built if term is not None]

    def effects(self, products: Sequence[Product]) -> tuple[Effect, ...]:
        """Build the effects to absorb: the groups of each product, and its slope if it has one."""
        groupings: dict[frozenset[Variable], Groups] = {}
        effects = []
        for product in products:
            factors = [part.variable for part in product.factors]
            key = frozenset(factors)
            if key not in groupings:
                name = "#".join(map(str, factors))
                groupings[key] = crossed(name, [self._factors[each].groups for each in factors])
            effects.append(Effect(groupings[key], self._slope(product)))
        return tuple(effects)

    def _slope(self, product: Product) -> Column | None:
        slopes = product.slopes
        if len(slopes) < 2:
            return Column(str(slopes[0]), self._numbers[slopes[0]]) if slopes else None
        name = "#".join(f"c.{each}" for each in slopes)
        with np.errstate(over="ignore", invalid="ignore"):
            return Column(name, reduce(np.multiply, (self._numbers[each] for each in slopes)))

    def _term(
        self, group: list[Product], present: set[tuple[str, ...]], most: float
    ) -> Term | None:
        product, slope = group[0], self._slope(group[0])
        if not product.factors:
            return slope
        factors = [self._factors[part.variable] for part in product.factors]
        for factor in factors:
            _require_whole(factor)
        cells = crossed("", [factor.groups for factor in factors])
        examples = cells.examples()
        levels = [factor.groups.codes[examples] for factor in factors]
        if len(group) > 1:
            used = self._listed(group, factors, levels)
        else:
            used = np.flatnonzero(self._wanted(product, factors, levels, present))
            if not used.size:
                self.notes.append(f"{product.title} has no column in this sample.")
        if len(used) > most:
            judges = " If these are judges, ask for ujive." * (most < MAX_JUDGES)
            raise DataError(
                f"{product.title} has {len(used):,} levels, past the limit of {most:,}. Write c. "
                f"before a continuous variable, and give many effects to {opt.absorb}.{judges}"
            )
        if not used.size:
            return None
        columns = np.full(cells.count, -1)
        columns[used] = np.arange(len(used))
        named = (f.names(level[used]) for f, level in zip(factors, levels, strict=True))
        parts = [
            next(named) if p.factor else [f"c.{p.variable}"] * len(used) for p in product.parts
        ]
        names = tuple(map("#".join, zip(*parts, strict=True)))
        return Indicators(names, columns[cells.codes], slope.values if slope else None)

    def _listed(self, group: list[Product], factors: list[_Factor], levels: list[Ints]) -> Ints:
        """The cells that terms such as 2.a#3.b name, in their order."""
        for factor, part in zip(factors, group[0].factors, strict=True):
            factor.among(part.levels)
        values = (f.values[level].tolist() for f, level in zip(factors, levels, strict=True))
        cells = {key: cell for cell, key in enumerate(zip(*values, strict=True))}
        found = [cells.get(tuple(p.levels[0] for p in product.factors)) for product in group]
        self._note_empty([p.title for p, cell in zip(group, found, strict=True) if cell is None])
        return np.array([cell for cell in found if cell is not None], np.intp)

    def _wanted(
        self,
        product: Product,
        factors: list[_Factor],
        levels: list[Ints],
        present: set[tuple[str, ...]],
    ) -> Bools:
        wanted = np.ones(len(levels[0]), dtype=bool)
        at_base = {}
        places = [place for place, part in enumerate(product.parts) if part.factor]
        for place, factor, level in zip(places, factors, levels, strict=True):
            part = product.parts[place]
            if part.levels:
                wanted &= factor.among(part.levels)[level]
                absent = set(part.levels).difference(factor.values.tolist())
                self._note_empty([f"{each}.{part.variable}" for each in sorted(absent)])
            wanted &= ~factor.among(part.skipped)[level]
            at_base[place] = level == self._base(part, factor)
        for size in range(1, len(places) + 1):
            for chosen in combinations(places, size):
                rest = Product(tuple(p for j, p in enumerate(product.parts) if j not in chosen))
                whole = not any(product.parts[j].levels or product.parts[j].skipped for j in chosen)
                # With no part left, the simpler term is the constant.
                if not rest.parts or (whole and rest.key in present):
                    wanted &= ~np.all([at_base[j] for j in chosen], axis=0)
        return wanted

    def _base(self, part: Part, factor: _Factor) -> int:
        """The base among the levels, or -1."""
        base, count = part.base, factor.groups.count
        if isinstance(base, int):
            found = np.flatnonzero(factor.among([base]))
            if not found.size:
                self._note_empty([f"the base {base}.{part.variable}"])
            return int(found[0]) if found.size else -1
        if base == "none" or (base is None and part.levels):
            return -1
        eligible = factor.among(part.levels) if part.levels else np.ones(count, dtype=bool)
        candidates = np.flatnonzero(eligible)
        if base == "freq" and candidates.size:
            sizes = np.bincount(factor.groups.codes[: self._rows], self._frequencies, count)
            return int(candidates[np.argmax(sizes[candidates])])
        place = int(base[1:]) if base and base[0] == "#" else 1
        if place > len(candidates):
            raise DataError(f"{part.variable} has too few levels in the sample for ib({base}).")
        return int(candidates[-1 if base == "last" else place - 1])

    def _note_empty(self, names: list[str]) -> None:
        if names:
            more = f" or {len(names) - 5:,} more levels" if names[5:] else ""
            self.notes.append(f"No row of the sample has {', '.join(names[:5])}{more}.")


def _taken(selection: Selection, columns: Iterable[Floats]) -> Floats:
    """The sample's rows of each column in turn. A single column need not be copied."""
    parts = [selection.take(column) for column in columns]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _factor(variables: Variables, selection: Selection, periods: Sequence[Variable]) -> _Factor:
    variable = periods[0]
    if variables.is_text(variable):
        keys = values = _taken(selection, map(variables.keys, periods))
        labels = variables.table.text(variable.name)[1]
    else:
        keys = values = _taken(selection, map(variables.numbers, periods))
        labels = None
        if len(periods) == 1:
            keys = selection.take(variables.keys(variable))
        elif rounds_integers(values):
            raise DataError(
                f"The levels of {variable} have too many digits to be compared across periods. "
                "Number them 1, 2, 3."
            )
    groups = grouped(str(variable), keys)
    return _Factor(groups, values[groups.examples()], labels)


def _require_whole(factor: _Factor) -> None:
    name = factor.groups.name
    for value in factor.values[factor.values != np.floor(factor.values)][:1]:
        raise DataError(
            f"{name} is used as a factor but holds {value:.7g}, which is no whole number. "
            f"Write c.{name} for a continuous variable."
        )


def require_absorbable(products: Iterable[Product]) -> None:
    """Raise UsageError unless each product is a whole factor or an interaction with one."""
    for product in products:
        if not product.factors or any(p.levels or p.skipped or p.omitted for p in product.parts):
            raise UsageError(
                f"{opt.absorb} takes whole groups, as in g, a#b, g#c.x or g##c.x, so it cannot "
                f"take {product.title} as written. Put that among the controls."
            )


def dense_columns(terms: Iterable[Term]) -> list[Column]:
    """Expand the terms to full columns, one for each level of a factor."""
    columns = []
    for term in terms:
        if isinstance(term, Column):
            columns.append(term)
            continue
        values = 1.0 if term.values is None else term.values
        for level, name in enumerate(term.names):
            columns.append(Column(name, np.where(term.codes == level, values, 0.0)))
    return columns


def without(terms: Iterable[Term], names: set[str]) -> list[Term]:
    """Return the terms less the columns of these names."""
    if not names:
        return list(terms)
    result = []
    for term in terms:
        kept = np.array([name not in names for name in names_of([term])])
        if kept.all():
            result.append(term)
        elif kept.any() and isinstance(term, Indicators):
            codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[term.codes]
            left = tuple(name for name in term.names if name not in names)
            result.append(replace(term, names=left, codes=codes))
    return result
