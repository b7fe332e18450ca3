"""What a test declares, and the little that every model offers it.

A test that needs more asks, through `offering`, for a subclass of Problem that stands beside it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeVar

from weakcs.core.arrays import Floats
from weakcs.core.errors import UnavailableError
from weakcs.core.notation import Interval
from weakcs.core.results import Evaluation
from weakcs.core.sets import ConfidenceSet
from weakcs.core.spec import Inference


class Problem:
    """A model, as the tests see it.

    `k` is AR's degrees of freedom. Of the model's `regressors`, `tested` are in the null, and only
    one tested parameter has a set, which lies within `bounds`. A subclass says in `lacking` why its
    tests are unavailable for any other model. With `keeps_negative`, a null of negative variance
    has a p-value of 1.
    """

    k: int
    tested: int = 1
    regressors: int = 1
    bounds: Interval = (-math.inf, math.inf)
    keeps_negative: bool = False
    lacking: ClassVar[str]

    @property
    def wald(self) -> tuple[float, float]:
        """The estimate and standard error on which a default grid is centred."""
        return math.nan, math.nan

    def for_test(self, test: "Test", residuals: str | None = None) -> "Problem":
        """Return the form of this model that a test works on, if it has several."""
        return self

    def annotated(self, found: ConfidenceSet) -> ConfidenceSet:
        """Add the notes that the model has on any set."""
        return found


P = TypeVar("P", bound=Problem)


def offering(problem: Problem, kind: type[P]) -> P:
    """Return the problem if it is of this kind. Raise UnavailableError if it is not."""
    if not isinstance(problem, kind):
        raise UnavailableError(kind.lacking)
    return problem


class Procedure(ABC):
    """One test on one model: its p-value, and how it is inverted.

    `not_interpolated` says why the Chebyshev method does not apply, if it does not.
    """

    not_interpolated: ClassVar[str | None] = None

    @property
    def stands_for(self) -> str | None:
        """The name of another test, if this one only chooses it."""
        return None

    @property
    def details(self) -> Mapping[str, object]:
        """Further keys for the test's JSON."""
        return {}

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes that concern the p-value as well as the set."""
        return ()

    def require_feasible(self) -> None:
        """Raise UnavailableError now if the work would meet a limit or a singular variance."""
        return

    @abstractmethod
    def evaluate(self, null: Sequence[float]) -> Evaluation:
        """Compute the statistic and the p-value at one null."""

    @abstractmethod
    def p_values(self, values: Floats) -> Floats:
        """Compute the p-value at each value of the one tested parameter."""

    @abstractmethod
    def invert(self) -> ConfidenceSet:
        """Find the values that the test does not reject."""


@dataclass(frozen=True)
class Test:
    """What a test's file declares, as its `TEST`.

    `prepare` takes the model, the options and the test's size. `needs` is the least that a model
    must offer: any moment conditions, or a linear model's reduced form or scores. Stata stores the
    statistic as e(`stata_name`_`stata_statistic`). A test of `validity` can reject every value when
    the instruments are invalid. One that is not `about_value` tests nothing else. A test may
    have its own `residuals`, whatever was asked for. One that is given the `whole_model` picks its
    own form of it. A methods section calls the test `cited`, and gives these `sources`.
    """

    name: str
    label: str
    prepare: Callable[[Problem, Inference, float], Procedure]
    stata_name: str
    stata_statistic: str | None = "chi2"
    needs: Literal["moments", "reduced form", "scores"] = "moments"
    validity: bool = False
    about_value: bool = True
    residuals: str | None = None
    whole_model: bool = False
    cited: str = ""
    sources: str = ""

    # The name would otherwise make pytest collect this class.
    __test__ = False
