"""What an analysis finds. Every report is written from this alone."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

from weakcs.core.arrays import Floats
from weakcs.core.dynamic import DynamicFit
from weakcs.core.estimates import Coefficient, Counts, Estimate, FirstStage, Regressions
from weakcs.core.moments import Origin
from weakcs.core.notes import concerned
from weakcs.core.sets import ConfidenceSet


@dataclass(frozen=True)
class Evaluation:
    """One test at one null.

    `df` is that of a chi-squared reference. K-J has no `statistic`. A simulated p-value has an
    `error`, and CQLR has the `rank` statistic on which it conditions. `reference` is the
    distribution behind the p-value, in words.
    """

    statistic: float | None
    p_value: float
    df: int | None = None
    error: float | None = None
    rank: float | None = None
    reference: str = ""


@dataclass(frozen=True)
class Outcome:
    """One test, at the null and inverted. If a part is absent, `unavailable` may say why.

    `profile` takes an array of the parameter's values to their p-values, for plots. `details` are
    the test's own keys in JSON. A test that only chooses another `stands_for` it.
    `first_stage_p` is the p-value at infinity, where the test is one of the first stage.
    """

    test: str
    level: float
    evaluation: Evaluation | None = None
    confidence_set: ConfidenceSet | None = None
    unavailable: str | None = None
    profile: Callable[[Floats], Floats] | None = field(default=None, compare=False, repr=False)
    details: Mapping[str, object] = field(default_factory=dict)
    stands_for: str | None = None
    first_stage_p: float | None = None

    @property
    def is_bootstrap(self) -> bool:
        """Whether the p-value counts a bootstrap's draws."""
        return self.details.get("draws") is not None

    @property
    def end_errors(self) -> tuple[tuple[float, float], ...] | None:
        """How far each end of the set may be off. Zeros for an enumerated bootstrap."""
        found = self.confidence_set
        if found and found.approximation:
            return found.approximation.end_errors
        if found and found.method == "exact" and self.details.get("enumerated"):
            return ((0.0, 0.0),) * len(found.intervals)
        return None


@dataclass(frozen=True)
class Projection:
    """The values of one parameter at which a joint test accepts some value of the others."""

    parameter: str
    test: str
    level: float
    confidence_set: ConfidenceSet


@dataclass(frozen=True)
class Cell:
    """A range of the first parameter on which the slices have the same number of pieces.

    `slices` pairs some values in the range, ascending, with the set of the second parameter there.
    """

    low: float
    high: float
    slices: tuple[tuple[float, ConfidenceSet], ...]


@dataclass(frozen=True)
class Region:
    """A joint confidence region for two parameters. Ranges with empty slices have no cell."""

    parameters: tuple[str, str]
    test: str
    level: float
    cells: tuple[Cell, ...]
    method: str = "exact"


@dataclass(frozen=True)
class Terms:
    """A model's `controls` and absorbed `effects` as typed, and its variables' `labels`."""

    controls: tuple[str, ...] = ()
    effects: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Result:
    """`parameters` are the tested ones, each with its `null`; `estimate` is for all of `origin.x`.

    `k` counts instruments or moment conditions. `kind` is 'iv' or 'gmm'. With several tested
    parameters the outcomes are joint tests, and have no sets. `definite` is False if the moments'
    covariance is not positive definite. A note may concern only some of the tests. A local
    projection has a `horizon`, and may be `cumulative`. The `estimate` of a `dynamic` panel is that
    of its own GMM.
    """

    origin: Origin
    parameters: tuple[str, ...]
    null: tuple[float, ...]
    level: float
    k: int
    outcomes: tuple[Outcome, ...]
    kind: str = "iv"
    estimate: Estimate | None = None
    first_stage: FirstStage | None = None
    counts: Counts = field(default_factory=Counts)
    projections: tuple[Projection, ...] = ()
    region: Region | None = None
    notes: tuple[str, ...] = ()
    definite: bool = True
    regressions: Regressions | None = None
    terms: Terms = field(default_factory=Terms)
    horizon: int | None = None
    cumulative: bool = False
    dynamic: DynamicFit | None = None

    @property
    def first_projections(self) -> tuple[Projection, ...]:
        """Those of one test: AR's if it has any. A coefficient has at most one of them."""
        return tuple(p for p in self.projections if p.test == self.projections[0].test)

    @property
    def ujive(self) -> Coefficient | None:
        """The unbiased jackknife estimate, if its test was run or chosen."""
        for each in self.outcomes:
            b, se = each.details.get("estimate"), each.details.get("se")
            if isinstance(b, float) and isinstance(se, float):
                return Coefficient(self.parameters[0], b, se)
        return None

    def noted(self, notes: Iterable[str]) -> "Result":
        """Return the result with these notes added."""
        return replace(self, notes=(*self.notes, *notes))

    def detached(self) -> "Result":
        """Return the result without its profiles, which hold the model and cannot be pickled."""
        return replace(self, outcomes=tuple(replace(o, profile=None) for o in self.outcomes))

    @property
    def general_notes(self) -> list[str]:
        """The notes that concern every test."""
        return [note for note in (*self.origin.notes, *self.notes) if not concerned(note)]

    def notes_on(self, outcome: Outcome) -> list[str]:
        """List the notes that concern one test in particular."""
        return [note for note in self.notes if outcome.test in concerned(note)]


@dataclass(frozen=True)
class Attempt:
    """One method's set beside the benchmark. Distances are the paper's d / (1 + d).

    `lost` holds the benchmark's pieces that this set misses altogether.
    """

    method: str
    confidence_set: ConfidenceSet
    distance: float
    hull_distance: float
    lost: tuple[tuple[float, float], ...]
    boundedness_wrong: bool


@dataclass(frozen=True)
class Comparison:
    """For each test of `result`, the other methods beside that result's own set."""

    result: Result
    attempts: tuple[tuple[str, tuple[Attempt, ...]], ...]
