"""The one test to report: the first that is available of those that `choice.choices` lists."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.errors import DataError, NumericalError, UnavailableError
from weakcs.core.notes import caution
from weakcs.core.results import Evaluation
from weakcs.core.sets import ConfidenceSet, exact_for_draws
from weakcs.core.spec import Inference
from weakcs.statistics import ar, registry, sample_size
from weakcs.statistics.choice import Choice
from weakcs.statistics.problem import Problem, Procedure, Test, offering
from weakcs.statistics.scores import Scores

# A program may read any of these whichever test is chosen.
DETAILS = ("draws", "enumerated", "weighttype", "effective_df", "scale", "hc")
REJECTED_INSTRUMENTS = caution(
    "AR rejects every value, so some instruments may be invalid. This set assumes otherwise."
)


class HasChoices(Problem, ABC):
    """A model whose design can be judged."""

    lacking = Scores.lacking

    @abstractmethod
    def choices(self) -> Iterable[Choice]:
        """List the tests that suit the design, best first."""


@dataclass(frozen=True)
class Auto(Procedure):
    """The `chosen` test, with the reason for it."""

    choice: Choice
    chosen: Procedure
    own_notes: tuple[str, ...]

    @property
    def stands_for(self) -> str:
        return self.choice.test

    @property
    def details(self) -> Mapping[str, object]:
        told = {key: getattr(self.choice, key) for key in ("test", "residuals", "reason")}
        return {**dict.fromkeys(DETAILS), **told, **self.chosen.details}

    @property
    def notes(self) -> tuple[str, ...]:
        doubts = [sample_size.doubted_choice(self.choice.doubt)] if self.choice.doubt else []
        remarks = [self.choice.remark] if self.choice.remark else []
        return (*doubts, *remarks, *self.chosen.notes, *self.own_notes)

    def evaluate(self, null: Sequence[float]) -> Evaluation:
        return self.chosen.evaluate(null)

    def p_values(self, values: Floats) -> Floats:
        return self.chosen.p_values(values)

    def invert(self) -> ConfidenceSet:
        found = self.chosen.invert()
        if not exact_for_draws(found):
            return found
        assert found.approximation is not None
        return replace(found, approximation=replace(found.approximation, _rounds_ends=True))


def prepare(problem: Problem, inference: Inference, alpha: float) -> Procedure:
    """Prepare the first of the model's choices that its data can support."""
    refusal = ""
    for choice in offering(problem, HasChoices).choices():
        try:
            return _prepared(problem, choice, inference, alpha)
        except (DataError, NumericalError) as error:
            refusal = str(error)
    raise UnavailableError(refusal)


def _prepared(model: Problem, choice: Choice, inference: Inference, alpha: float) -> Auto:
    test = registry.test(choice.test)
    problem = model.for_test(test, choice.residuals)
    inference = replace(
        inference,
        weighttype=inference.weighttype or choice.weighttype,
        draws=inference.draws or choice.draws,
        hc=inference.hc or choice.hc,
        data_order=True,
    )
    chosen = test.prepare(problem, inference, alpha)
    chosen.require_feasible()
    notes = []
    if inference.method == "chebyshev" and chosen.not_interpolated:
        notes.append(f"This set is exact, as {opt.method('chebyshev')} cannot find it.")
    if choice.test == "cqlr" and problem.tested == 1 and inference.sets:
        notes += _rejected_instruments(problem, alpha)
    return Auto(choice, chosen, tuple(notes))


def _rejected_instruments(problem: Problem, alpha: float) -> list[str]:
    """Caution if AR's set is empty. CQLR's never is, so it cannot show that the model is wrong."""
    with suppress(UnavailableError, NumericalError):
        if ar.prepare(problem, Inference(), alpha).invert().is_empty:
            return [REJECTED_INSTRUMENTS]
    return []


TEST = Test(
    "auto",
    "Auto",
    prepare,
    stata_name="auto",
    stata_statistic="stat",
    needs="scores",
    whole_model=True,
)
