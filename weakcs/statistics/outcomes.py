"""A named test on a model: at the null, and inverted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.errors import UnavailableError, UsageError
from weakcs.core.notes import on_tests
from weakcs.core.option import Option
from weakcs.core.progress import task
from weakcs.core.results import Evaluation, Outcome
from weakcs.core.sets import ConfidenceSet, exact_for_draws
from weakcs.core.spec import Inference
from weakcs.inversion.grid import grid_set, grid_values
from weakcs.statistics import registry
from weakcs.statistics.problem import Problem, Procedure


@dataclass(frozen=True)
class Prepared:
    """A named test, prepared on the form of a model that it works on. Calling it gives p-values."""

    test: str
    problem: Problem
    procedure: Procedure
    inference: Inference

    def __call__(self, values: Floats) -> Floats:
        """Compute the p-values, which are 0 outside the parameter's bounds."""
        low, high = self.problem.bounds
        p, within = np.zeros(len(values)), (low <= values) & (values <= high)
        if within.any():
            with task(registry.test(self.test).label):
                p[within] = self.procedure.p_values(values[within])
        return p

    def evaluation(self, *null: float) -> Evaluation:
        """Compute the statistic and the p-value at one null."""
        with task(registry.test(self.test).label):
            return self.procedure.evaluate(null)

    def invert(self) -> ConfidenceSet:
        """Find the confidence set, by the method that was asked for."""
        inference, procedure = self.inference, self.procedure
        with task(registry.test(self.test).label):
            if inference.method == "grid":
                return self.on_grid(
                    grid_values(inference.grid, inference.level, *self.problem.wald)
                )
            if inference.method == "chebyshev" and procedure.not_interpolated:
                raise UnavailableError(
                    f"{procedure.not_interpolated} Leave out {opt.method('chebyshev')}."
                )
            return self.problem.annotated(procedure.invert())

    def on_grid(self, values: Floats) -> ConfidenceSet:
        """Find the set that weakiv would, from the p-values at these values."""
        return grid_set(self.procedure.p_values, values, self.inference.alpha_of(self.test))


def prepare(model: Problem, test: str, inference: Inference) -> Prepared:
    """Prepare a named test. Raise UnavailableError if the model cannot support it."""
    declared = registry.test(test)
    problem = model.for_test(declared)
    with task(declared.label):
        procedure = declared.prepare(problem, inference, inference.alpha_of(test))
    return Prepared(test, problem, procedure, inference)


def invert(model: Problem, test: str, inference: Inference) -> ConfidenceSet:
    """Find one test's confidence set."""
    return prepare(model, test, inference).invert()


def null_of(inference: Inference, parameters: Sequence[str]) -> tuple[float, ...]:
    """Return the null's value for each tested parameter; by default zeros."""
    count = len(inference.null)
    if count in (0, len(parameters)):
        return inference.null or (0.0,) * len(parameters)
    has = f"{opt.null} has {count} value{'s' * (count > 1)}"
    if len(parameters) == 1:
        raise UsageError(f"{has}, but one parameter is tested. Give one.")
    raise UsageError(
        f"{has}, but needs a value for each of the {len(parameters)} tested parameters, in this "
        f"order: {', '.join(parameters)}."
    )


def outcomes(
    model: Problem, inference: Inference, tests: Sequence[str], null: Sequence[float]
) -> tuple[tuple[Outcome, ...], list[str]]:
    """Run each test at the null, and invert it. Return the outcomes and the tests' own notes.

    A test that is unavailable says why in its outcome. Joint tests have no sets.
    """
    found, notes = [], list[str]()
    for test in tests:
        try:
            prepared = prepare(model, test, inference)
            notes += [on_tests(note, [test]) for note in prepared.procedure.notes]
            found.append(_outcome(prepared, null))
        except UnavailableError as error:
            found.append(Outcome(test, inference.level_of(test), unavailable=str(error)))
    return tuple(found), notes


def require_some(found: Sequence[Outcome], null: Sequence[float], *, sets: bool) -> None:
    """Raise UnavailableError if no test has what was asked for."""
    if not any(each.confidence_set if sets else each.evaluation for each in found):
        given = [
            f"{registry.test(each.test).label} {each.evaluation.p_value:.4g}"
            for each in found
            if each.evaluation
        ]
        rest = f" The p-values at the null, {null[0]:g}, exist: {', '.join(given)}."
        raise UnavailableError(f"{found[0].unavailable}{rest if given else ''}")


def refuse_unused(inference: Inference, found: Sequence[Outcome]) -> None:
    """Refuse the options of a method that, as it turned out, no result has used."""
    sets = [each.confidence_set for each in found if each.confidence_set]
    if inference.method not in (None, "exact") and not sets:
        raise UsageError(
            f"{opt.method(inference.method)} would do nothing, as joint tests have no sets. "
            "Leave it out, or test one coefficient."
        )
    for option, kind in unused_options(inference, found):
        raise UsageError(f"{option} would do nothing, as no result here is {kind}. Leave it out.")


def unused_options(inference: Inference, found: Sequence[Outcome]) -> list[tuple[Option, str]]:
    """List the idle options, each with the kind of result that would have used it."""
    sets = [each.confidence_set for each in found if each.confidence_set]
    errors = [each.approximation for each in sets if each.approximation]
    simulated = any(each.evaluation and each.evaluation.error is not None for each in found)
    interpolated = any(each.approximation and not exact_for_draws(each) for each in sets)
    kinds = (
        ((opt.seed, opt.draws), "simulated", simulated or any(each.draws for each in errors)),
        ((opt.degree, opt.tolerance), "interpolated", interpolated),
    )
    return [
        (option, kind)
        for options, kind, used in kinds
        for option in options
        if not used and getattr(inference, option.name) is not None
    ]


def _outcome(prepared: Prepared, null: Sequence[float]) -> Outcome:
    """A test may lack only its set, or only its p-value."""
    test, procedure, inference = prepared.test, prepared.procedure, prepared.inference
    outcome = Outcome(
        test, inference.level_of(test), details=procedure.details, stands_for=procedure.stands_for
    )
    try:
        if prepared.problem.tested == 1:
            found = prepared.invert() if inference.sets else None
            outcome = replace(outcome, confidence_set=found, profile=prepared)
            explains = registry.test(test).whole_model
            if found and not found.is_bounded and (explains or prepared.problem.keeps_negative):
                at_infinity = float(procedure.p_values(np.array([np.inf]))[0])
                if explains or at_infinity == 1:
                    outcome = replace(outcome, first_stage_p=at_infinity)
    except UnavailableError as error:
        outcome = replace(outcome, unavailable=str(error))
    try:
        return replace(outcome, evaluation=prepared.evaluation(*null))
    except UnavailableError as error:
        return replace(outcome, unavailable=outcome.unavailable or str(error))
