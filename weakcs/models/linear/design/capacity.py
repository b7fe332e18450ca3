"""Too many instruments are refused as soon as enough of them prove independent."""

import numpy as np

from weakcs.core.doors import current_door
from weakcs.core.errors import DataError
from weakcs.core.moments import MAX_INSTRUMENTS
from weakcs.core.notation import counted
from weakcs.core.sample import Column, Indicators, Term, names_of
from weakcs.covariance.base import Covariance
from weakcs.models.linear.design.columns import MAX_COLUMNS
from weakcs.models.linear.design.design import DesignRows, factorise
from weakcs.models.linear.design.dummies import Swept, sweep
from weakcs.statistics import sample_size

# So few instruments are quickly factorised whole, and the refusal then has their exact number.
FEW_INSTRUMENTS = 100
# The first trial has this many times the limit, since some instruments may be collinear.
MARGIN = 1.1


def require_capacity(
    covariance: Covariance, k: int, *, at_least: bool = False, linear: bool = True
) -> None:
    """Refuse k independent instruments, or `at_least` so many, if Sigma cannot hold them."""
    counts = [groups.count for groups in covariance.clusters]
    if k <= MAX_INSTRUMENTS and not (counts and max(counts) <= k):
        return
    instruments = f"{k:,} or more instruments" if at_least else counted(k, "instrument")
    if k > MAX_INSTRUMENTS:
        refusal = f"{instruments} are past the limit of {MAX_INSTRUMENTS:,}. Use fewer."
    else:
        refusal = (
            f"{covariance.cluster_counts()} cannot support {instruments}. "
            f"Use fewer instruments{covariance.capacity_advice}."
        )
    if linear and sample_size.allows_jackknife(covariance):
        refusal += (
            " The jackknife tests ujive, jlm and jar allow more, if you ask for them or auto alone."
        )
        if current_door().host == "stata":
            refusal += " Stata always runs weakiv's tests too, so use weakcs iv in a terminal."
    raise DataError(refusal)


def refuse_excess_instruments(rows: DesignRows, swept: Swept, *, constant: bool) -> None:
    """Refuse early what the whole design would be refused for, after factorising only a part."""
    instruments, covariance = rows.exogenous.instruments, rows.covariance
    given = len(names_of(instruments))
    clusters = max((groups.count for groups in covariance.clusters), default=given + 1)
    limit = min(MAX_INSTRUMENTS, clusters - 1, rows.free - swept.rank - 2)
    if given <= max(limit, FEW_INSTRUMENTS):
        return
    # The rank of factor terms needs no factorisation. Each other control takes at most 1 from it.
    others = len(names_of(swept.terms)) + constant
    factors = sweep(instruments, swept.effects, covariance.weights, rows.kept, constant=constant)
    require_capacity(covariance, max(factors.rank - others, 0), at_least=True)
    if given + others >= MAX_COLUMNS:
        return
    count = max(int(MARGIN * limit), FEW_INSTRUMENTS)
    while MARGIN * (others + count) < others + given:
        some = _first_columns(instruments, count)
        part = factorise(rows, swept, constant=constant, instruments=some)
        part.require_rows(1)
        require_capacity(covariance, part.k, at_least=True)
        # Each trial is twice as wide, so together they cost no more than the whole design.
        count += others + count


def _first_columns(terms: tuple[Term, ...], count: int) -> tuple[Term, ...]:
    result: list[Term] = []
    for term in terms:
        if count <= 0:
            break
        if isinstance(term, Column):
            result.append(term)
        else:
            codes = np.where(term.codes < count, term.codes, -1)
            result.append(Indicators(term.names[:count], codes, term.values))
        count -= len(names_of([term]))
    return tuple(result)
