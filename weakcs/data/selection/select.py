"""From a table and a model to the estimation sample."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.errors import DataError, UsageError
from weakcs.core.notes import caution
from weakcs.core.sample import Column, Layout, Sample, Term, names_of
from weakcs.core.spec import Model, Variance
from weakcs.data.expressions.precision import stored_as
from weakcs.data.selection.differences import Differencer, periods_of, undifferenced
from weakcs.data.selection.endogenous_terms import computed_from, written_from
from weakcs.data.selection.projections import at_horizon, by_period, horizon_notes
from weakcs.data.selection.rows import RowRules
from weakcs.data.selection.terms import (
    MAX_JUDGES,
    MAX_LEVELS,
    TermBuilder,
    dense_columns,
    require_absorbable,
    without,
)
from weakcs.data.selection.variables import Ahead, Variables
from weakcs.data.table import Table, shown
from weakcs.data.varlists.parser import Product, parse_varlist
from weakcs.data.varlists.prefixes import require_undifferenced

# Each is held as a whole column, and the covariance grows with the square of their number.
MAX_REGRESSORS = 100

# As pandas.cut labels its bins.
_INTERVAL = re.compile(r"[(\[][^,]+, [^,]+[)\]]")


@dataclass(frozen=True)
class _Lists:
    y: tuple[Product, ...]
    x: tuple[Product, ...]
    z: tuple[Product, ...]
    controls: tuple[Product, ...]
    tested: tuple[Product, ...]
    absorb: tuple[Product, ...]
    differenced: bool

    @property
    def all(self) -> tuple[Product, ...]:
        return self.y + self.x + self.z + self.controls + self.tested + self.absorb


def columns_used(table: Table, model: Model, variance: Variance) -> tuple[str, ...]:
    """List the columns that `select_sample` reads, without reading them."""
    variables = Variables(table, variance)
    names = _columns(_parse(table, model), _rules(variables, model))
    series = (variables.variance.panel, variables.variance.time) if model.dynamic else ()
    return tuple(dict.fromkeys([*names, *filter(None, series)]))


def keep_columns(table: Table, model: Model, variance: Variance) -> None:
    """Read the model's columns in one pass, and keep them for the samples of all its horizons."""
    table.keep = True
    table.load(columns_used(table, model, variance))


def select_sample(
    table: Table, model: Model, variance: Variance, *, judges: bool = False
) -> Sample:
    """Choose the rows, and build the columns of the model's terms on them.

    Unless `table.keep` is set, the table forgets each column once the sample has its rows. With
    `judges`, the instruments may have as many levels as UJIVE takes.
    """
    lists, variables = _parse(table, model), Variables(table, variance)
    rules = _rules(variables, model)
    names = _columns(lists, rules)
    table.load(names)
    unmarked = unmarked_categories(table, lists.z + lists.controls + lists.tested)
    single = variables.is_single(lists.y[0].parts[0].variable)
    selection = rules.select(needed_values(variables, lists.all, differenced=model.differenced))
    on_horizon = horizon_notes(model, lists.x, variables, selection)
    builder = TermBuilder(variables, selection, lists.all, differenced=model.differenced)
    for name in names:
        table.release(name)

    exogenous = lists.controls + lists.tested
    y = _at_limits(_outcome(builder.terms(lists.y), model), model, single=single)
    x = builder.terms(lists.x, exogenous)
    instruments = builder.terms(lists.z, exogenous, MAX_JUDGES if judges else MAX_LEVELS)
    # The fit has its own limit on the controls, whose factors it may sweep out.
    controls = builder.terms(lists.controls, most=math.inf)
    tested = builder.terms(lists.tested, lists.controls)
    # Past horizon 0, the outcome is no longer the column that has its name.
    _require_separate(None if model.horizon else y.name, x, instruments, controls + tested)
    _require_shares_apart(selection.layout, [y, *x, *instruments])
    notes = [*selection.notes, *unmarked, *builder.notes, *on_horizon]
    notes += _made_from_endogenous(model, lists, x, controls)
    if not x or (lists.tested and not tested):
        what = "testexog" if x else str(opt.x)
        raise DataError(" ".join([f"{what} gives no column to test.", *builder.notes]))
    count = len(names_of(x + tested))
    if count > MAX_REGRESSORS:
        raise DataError(f"{count:,} tested regressors are past the limit of {MAX_REGRESSORS}.")
    moved = set(names_of(tested))
    added = sorted(moved.difference(names_of(controls)))
    instruments, controls = without(instruments, moved), without(controls, moved)
    if model.differenced:
        first = Differencer(lists.all)
        y, x, tested = first.column(y), first.terms(x), first.terms(tested)
        instruments, controls = first.terms(instruments), first.controls(controls)
        added = list(map(first.name, added))
        notes += first.notes
    if added:
        notes.append(f"testexog adds {', '.join(added)} to the model's exogenous regressors.")
    return Sample(
        y=y,
        x=tuple(dense_columns(x + tested)),
        instruments=(*instruments, *tested),
        controls=tuple(controls),
        effects=builder.effects(lists.absorb),
        layout=selection.layout,
        missing=selection.missing,
        notes=tuple(dict.fromkeys(notes)),
    )


def needed_values(
    variables: Variables, products: Iterable[Product], *, differenced: bool = False
) -> Iterator[tuple[str, Floats]]:
    """Yield the values that a row needs for these terms. As in Stata, omitted ones count too."""
    parts = [part for product in products for part in product.parts]
    for part in parts:
        require_undifferenced(part)
    uses = dict.fromkeys((v, p.factor) for p in parts for v in periods_of(p.variable, differenced))
    for variable, factor in uses:
        name = variable.title if isinstance(variable, Ahead) else str(variable)
        yield name, variables.keys(variable) if factor else variables.numbers(variable)


def _parse(table: Table, model: Model) -> _Lists:
    lists = _Lists(
        y=parse_varlist((model.y,), table, opt.y),
        x=parse_varlist(model.x, table, opt.x),
        z=parse_varlist(model.z, table, opt.z),
        controls=parse_varlist(model.controls, table, opt.controls),
        tested=parse_varlist(model.testexog, table, "testexog"),
        absorb=parse_varlist(model.absorb, table, opt.absorb, groups=True),
        differenced=model.differenced,
    )
    if model.differenced and (model.within or lists.absorb):
        raise UsageError("First differences cannot go with fe or absorbed effects. Choose one.")
    for option, products in ((opt.y, lists.y), (opt.x, lists.x), (opt.z, lists.z)):
        if not products:
            raise UsageError(f"{option} names no variable.")
    require_absorbable(lists.absorb)
    count = sum(not (each.factors or each.omitted) for each in lists.all)
    if count > MAX_LEVELS:
        raise UsageError(f"The model has {count:,} terms, past the limit of {MAX_LEVELS:,}.")
    y, x = at_horizon(model, lists.y, lists.x)
    lists = replace(lists, y=y, x=x)
    if not lists.tested:
        return lists
    # A tested control keeps the base and the name that it has among the controls.
    controls = {each.key: each for each in lists.controls if not each.omitted}
    tested = _before_differencing(lists) if model.differenced else lists.tested
    return replace(lists, tested=tuple(controls.get(each.key, each) for each in tested))


def _before_differencing(lists: _Lists) -> tuple[Product, ...]:
    """The tested terms. After fd, weakiv's testexog calls the control w by its column, D.w."""
    given = {each.key for each in lists.controls + lists.z}

    def meant(product: Product) -> Product:
        inner = undifferenced(product)
        return product if product.key in given and inner.key not in given else inner

    return tuple({each.key: each for each in map(meant, lists.tested)}.values())


def _rules(variables: Variables, model: Model) -> RowRules:
    return RowRules(
        variables,
        condition=model.condition,
        rows=model.rows,
        weight=model.weight,
        within=model.within,
    )


def _columns(lists: _Lists, rules: RowRules) -> tuple[str, ...]:
    used = (part.variable for product in lists.all for part in product.parts)
    return rules.columns(each for v in used for each in periods_of(v, lists.differenced))


def unmarked_categories(table: Table, products: Iterable[Product]) -> list[str]:
    """Notes on categories of numbers that lack i. Categories of words that lack it are refused."""
    notes: list[str] = []
    slopes = [part for product in products for part in product.parts if not part.factor]
    plain = {part.variable.name for part in slopes if part.plain and not part.omitted}
    for name in dict.fromkeys(part.variable.name for part in slopes):
        if name not in table.places:
            continue
        cure = f"For a dummy for each of its values, write i.{name}."
        if name in plain and table.is_categorical(name):
            notes.append(
                caution(f"{name} is categorical in {table.label}, but enters as a number. {cure}")
            )
        elif table.is_text(name):
            # Words or intervals throughout are categories, not faults in a column of numbers.
            labels = table.text(name)[1]
            if all(label[0].isalpha() or _INTERVAL.fullmatch(label) for label in labels):
                raise DataError(
                    f"{name} in {table.label} holds text, such as {shown(labels[0])}. {cure}"
                )
    return notes


def _outcome(terms: Sequence[Term], model: Model) -> Column:
    count = len(names_of(terms))
    if count != 1:
        raise UsageError(f"{opt.y} takes one variable, but {model.y} gives {count:,} columns.")
    return dense_columns(terms)[0]


def _at_limits(y: Column, model: Model, *, single: bool) -> Column:
    """The outcome, with a tobit's limit wherever it holds that limit in single precision."""
    values = y.values
    for limit in (model.limited.lower, model.limited.upper) if model.limited else ():
        if isinstance(limit, float):
            values = np.where(stored_as(y.values, limit, single=single), limit, values)
    return Column(y.name, values)


def _made_from_endogenous(
    model: Model, lists: _Lists, x: Sequence[Term], controls: Sequence[Term]
) -> list[str]:
    """Cautions on terms that are written with an endogenous variable, or else computed from one."""
    endogenous = by_period(lists.y[:1] + lists.x)
    cautions = written_from(model, endogenous, lists.controls + lists.absorb, "control")
    if not cautions:
        regressors = (term for term in x if isinstance(term, Column))
        cautions = [note for each in regressors for note in computed_from(model, each, controls)]
    return cautions + written_from(model, endogenous, lists.z, "instrument")


def _require_shares_apart(layout: Layout, terms: Sequence[Term]) -> None:
    """A wildcard for the shares may catch other variables too."""
    for name in sorted(set(layout.sectors.names if layout.sectors else ()) & set(names_of(terms))):
        raise UsageError(f"{name} is in the model and among {opt.shares}. List only the shares.")


def _require_separate(
    y: str | None, x: Sequence[Term], instruments: Sequence[Term], controls: Sequence[Term]
) -> None:
    """An instrument that is also a control is left to be dropped as collinear, as in Stata."""
    roles = {"an endogenous regressor": x, "an instrument": instruments, "a control": controls}
    endogenous = set(names_of(x))
    for role, terms in roles.items():
        for name in names_of(terms):
            if name == y:
                raise UsageError(f"{name} is both the outcome and {role}. Give it one role.")
            if name in endogenous and terms is not x:
                raise UsageError(
                    f"{name} is both an endogenous regressor and {role}. Give it one role."
                )
