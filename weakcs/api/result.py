"""What `iv` and `gmm` return."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from weakcs.api.frames import frame_of
from weakcs.core import results
from weakcs.core.doors import entering
from weakcs.core.errors import DataError, UsageError, suggestion
from weakcs.core.estimates import Coefficient, Overidentification
from weakcs.core.sets import ConfidenceSet
from weakcs.core.values import require_choice
from weakcs.report import render, words
from weakcs.report.methods import methods_sentence

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class TestResult:
    """One test, at the null and inverted. A part that it lacks is None.

    Attributes
    ----------
    statistic, df, p_value : float
        At the null. `df` is that of a chi-squared reference distribution.
    p_value_error : float
        The simulation error of a simulated p-value.
    level : float
        In per cent.
    confidence_set : ConfidenceSet
        None with ``sets=False``, and for a joint test of several coefficients.
    unavailable : str
        Why the data cannot give the test, its p-value or its set.
    reference : str
        The distribution behind the p-value, such as "chi2(3)" or "bootstrap".
    draws, enumerated : int, bool
        A bootstrap's number of draws, and whether they are all the sign vectors.
    test, residuals, reason : str
        For "auto": the test that it stands for, that test's residuals, and why it was chosen.
    distortion_cutoff : float
        For "lc", in per cent.
    effective_df, scale, hc : float, float, int
        Those of the adjusted test.
    projections : dict
        With several regressors, this test's set for each of them.
    """

    statistic: float | None
    df: int | None
    p_value: float | None
    p_value_error: float | None
    level: float
    confidence_set: ConfidenceSet | None
    unavailable: str | None
    reference: str | None = None
    draws: int | None = None
    enumerated: bool | None = None
    test: str | None = None
    residuals: str | None = None
    reason: str | None = None
    distortion_cutoff: float | None = None
    effective_df: float | None = None
    scale: float | None = None
    hc: int | None = None
    projections: dict[str, ConfidenceSet] | None = field(default=None, hash=False)


_DETAILS = (
    *("draws", "enumerated", "test", "residuals", "reason", "distortion_cutoff"),
    *("effective_df", "scale", "hc"),
)
_ESTIMATES = ["tsls", "se", "liml", "cue", "ols", "ols_se"]


class Result:
    """The tests and confidence sets of one model, from `weakcs.iv` or `weakcs.gmm`.

    Printing it gives the command's table. ``result["ar"]`` is one test, with `statistic`, `df`,
    `p_value`, `confidence_set` and, if the data cannot give one of these, `unavailable`.
    Iterating gives the tests' names.

    Examples
    --------
    >>> result = weakcs.iv(frame, y="lwage", x="educ", z="z1 z2", tests=["ar", "cqlr"])
    >>> list(result)
    ['ar', 'cqlr']
    >>> result["ar"].df
    2
    >>> result.to_frame()["test"].tolist()
    ['ar', 'cqlr']
    """

    def __init__(
        self, found: results.Result, plottable: Callable[[], results.Result] | None
    ) -> None:
        self._found, self._plottable = found, plottable

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds no rows of data, and so nothing that could find a further p-value."""
        return Result, (self._found.detached(), None)

    def __copy__(self) -> "Result":
        return self

    def __deepcopy__(self, memo: object) -> "Result":
        return self

    def __getitem__(self, test: str) -> TestResult:
        for outcome in self._found.outcomes:
            if outcome.test == str(test).lower():
                at_null = outcome.evaluation
                details: dict[str, Any] = {key: outcome.details.get(key) for key in _DETAILS}
                own = (p for p in self._found.projections if p.test == outcome.test)
                return TestResult(
                    statistic=at_null.statistic if at_null else None,
                    df=at_null.df if at_null else None,
                    p_value=at_null.p_value if at_null else None,
                    p_value_error=at_null.error if at_null else None,
                    level=outcome.level,
                    confidence_set=outcome.confidence_set,
                    unavailable=outcome.unavailable,
                    reference=at_null.reference if at_null else None,
                    projections={p.parameter: p.confidence_set for p in own} or None,
                    **details,
                )
        raise KeyError(
            f"This result has {', '.join(self)}, not {test}. Name the tests that you want in "
            f"tests=.{suggestion(str(test), self)}"
        )

    def __iter__(self) -> Iterator[str]:
        return (outcome.test for outcome in self._found.outcomes)

    def __contains__(self, test: object) -> bool:
        return str(test).lower() in list(self)

    def __repr__(self) -> str:
        return self._text("table").rstrip("\n")

    def _text(self, format: str) -> str:
        with entering("python"):
            return render(self._found, format)

    def _repr_html_(self) -> str:
        from weakcs.report.html import html_text

        with entering("python"):
            return html_text(self._found)

    @property
    def notes(self) -> tuple[str, ...]:
        """Return what was dropped or assumed, and whatever qualifies a test or a set."""
        return tuple(map(str, words.notes(self._found)))

    @property
    def projections(self) -> dict[str, ConfidenceSet]:
        """Return the set of each of several coefficients: AR's, if that is among the tests."""
        return {each.parameter: each.confidence_set for each in self._found.first_projections}

    @property
    def methods(self) -> str | None:
        """Return a sentence for a paper on the test to report; None without "auto" or "adj"."""
        return methods_sentence(self._found)

    @property
    def estimates(self) -> Any:
        """Return a data frame with a row for each coefficient, and NaN for what the model lacks.

        Its columns are `tsls`, its `se`, `liml`, `cue`, `ols` and `ols_se`, and with that test
        `ujive` and `ujive_se`.
        """
        import pandas as pd

        found, columns = self._found.estimate, {}
        names = self._found.origin.x or self._found.parameters
        if found is not None:
            errors = [row[i] ** 0.5 for i, row in enumerate(found.covariance)]
            named = {"tsls": found.tsls, "se": errors, "liml": found.liml, "cue": found.cue}
            ols = self._found.regressions.ols if self._found.regressions else ()
            named |= {"ols": [each.b for each in ols], "ols_se": [each.se for each in ols]}
            columns = {
                column: dict(zip(names, values or (), strict=False))
                for column, values in named.items()
            }
        ujive = self._found.ujive
        own = {"ujive": {ujive.name: ujive.b}, "ujive_se": {ujive.name: ujive.se}} if ujive else {}
        return pd.DataFrame(columns | own, list(names), [*_ESTIMATES, *own], dtype=float)

    @property
    def first_stage(self) -> Any:
        """Return a data frame of `b` and `se`, indexed by `regressor` and `instrument`, or None."""
        import pandas as pd

        found = self._found.regressions
        if found is None or not found.first_stages:
            return None
        frames = [_coefficient_frame(each) for each in found.first_stages]
        return pd.concat(frames, keys=self._found.origin.x, names=["regressor"])

    @property
    def reduced_form(self) -> Any:
        """Return a data frame of the outcome's `b` and `se` on each instrument, or None."""
        found = self._found.regressions
        return _coefficient_frame(found.reduced_form) if found and found.reduced_form else None

    @property
    def overidentification(self) -> Overidentification | None:
        """Return Sargan's or Hansen's test, with `name`, `statistic`, `df` and `p_value`, or None.

        Unlike the other tests, it assumes that the instruments are strong.
        """
        found = self._found.regressions
        return found.overidentification if found else None

    @property
    def outcome_mean(self) -> float | None:
        """Return the outcome's weighted mean in the rows that a linear model used."""
        found = self._found.regressions
        return found.outcome_mean if found else None

    @property
    def horizon(self) -> int | None:
        """Return a local projection's horizon, or None for any other model."""
        return self._found.horizon

    def to_dict(self) -> dict[str, Any]:
        """Return the command's JSON, in which None stands for an infinite end of a set."""
        return json.loads(self._text("json"))

    def to_frame(self) -> Any:
        """Return the command's CSV as a data frame, with a row for each piece of each set."""
        from weakcs.report.csv import records

        with entering("python"):
            return frame_of(*records(self._found))

    def to_latex(self, layout: str | None = None) -> str:
        """Return the command's LaTeX table, with its notes. It needs no LaTeX package.

        ``layout="paper"`` gives one column of `weakcs.table` instead.
        """
        if layout is None:
            return self._text("latex")
        from weakcs.batch.cases import Case
        from weakcs.batch.report import batch_text

        with entering("python"):
            require_choice("layout", layout, ("paper",))
            return batch_text([Case(0, "(1)", "", result=self._found)], "latex", layout)

    def plot(self) -> "Figure":
        """Return a matplotlib Figure of the p-values and sets, or of a joint region."""
        from weakcs.report.plot import figure

        with entering("python"):
            found = self._found
            if len(found.parameters) == 2 and found.region is None:
                if self._plottable is None:
                    raise UsageError(
                        "A pickled result has no data from which to find the region. Run the "
                        "model with region=True."
                    )
                found = self._plottable()
                if _at_null(found) != _at_null(self._found):
                    raise DataError(
                        "The data have changed since this result was found. Run the model again."
                    )
            return figure(found)


def _coefficient_frame(coefficients: Sequence[Coefficient]) -> Any:
    import pandas as pd

    index = pd.Index([each.name for each in coefficients], name="instrument")
    return pd.DataFrame([(each.b, each.se) for each in coefficients], index, ["b", "se"])


def _at_null(found: results.Result) -> tuple[object, ...]:
    # To six digits, since sums in threads need not repeat to the last.
    values = (each.evaluation and f"{each.evaluation.p_value:.6g}" for each in found.outcomes)
    return (found.origin.n, *values)
