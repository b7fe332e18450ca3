"""The result for general moment conditions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from weakcs.analysis.advice import powerless
from weakcs.analysis.moment_region import find_region
from weakcs.analysis.one_regressor import same_as_ar
from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.blocks import threads_for
from weakcs.core.errors import UsageError, suggestion
from weakcs.core.estimates import Estimate
from weakcs.core.notation import counted
from weakcs.core.results import Projection, Result
from weakcs.core.spec import Inference, MomentModel, Specification, Variance
from weakcs.core.values import listed
from weakcs.data.table import Table
from weakcs.models.gmm.build import Built, build
from weakcs.models.gmm.moment_model import MAX_SEARCHED, require_offered, require_searchable
from weakcs.models.gmm.moment_problem import MomentProblem, projection
from weakcs.models.gmm.search.profile import Profile
from weakcs.models.gmm.two_way import GuardedProblem
from weakcs.statistics import registry
from weakcs.statistics.indefinite import conservative_note
from weakcs.statistics.outcomes import null_of, outcomes, refuse_unused, require_some

# A note names this many nuisance parameters, and counts any more.
MOST_NAMED = 4


def analyse_gmm(
    spec: Specification, table: Table, call: Callable[..., Any] | None = None
) -> Result:
    """Run the tests. `call`, of the parameters' values, may stand in for the expressions."""
    model = spec.model
    assert isinstance(model, MomentModel)
    inference = spec.inference.testing(len(model.parameters))
    tests = inference.tests or registry.exact_defaults()
    registry.checked(replace(inference, tests=tests))
    _require_meaningful(model, spec.variance, inference)
    null = null_of(inference, model.parameters)
    built = build(table, model, spec.variance, call)
    # Braces in the moments may have added parameters.
    _require_meaningful(built.model, spec.variance, inference)
    with threads_for(built.system.n, built.system.k):
        return _analysed(built, inference, tests, null)


def _analysed(
    built: Built, inference: Inference, tests: Sequence[str], null: tuple[float, ...]
) -> Result:
    model = built.model
    problem = GuardedProblem(built.system, built.charts, len(model.parameters))
    profile, profiled = problem.own.profile, problem.own.profiled
    found, own_notes = outcomes(problem, inference, tests, null)
    if not inference.joint_options:
        require_some(found, null, sets=inference.sets and problem.tested == 1)
        refuse_unused(inference, found)
    result = Result(
        origin=built.origin,
        parameters=model.parameters,
        null=null,
        level=inference.level,
        k=built.system.k,
        outcomes=found,
        kind="gmm",
        counts=built.counts,
    )
    cautions, estimator = problem.notes(tests, null), built.system.estimator
    if problem.tested == 1 or profiled:
        cue, replaced = problem.either(MomentProblem.estimate)
        result = replace(result, estimate=_estimate(cue))
        cautions += [conservative_note(estimator.covariance, ["the estimate"])] * replaced
    if problem.tested > 1:
        tested = result
        result, replaced = problem.either(lambda each: _joint(tested, each.profile, inference))
        what = "the joint sets" if inference.joint_options else "the estimate"
        cautions += [conservative_note(estimator.covariance, [what])] * replaced
    if not estimator.center:
        lead, cure = "With an uncentred variance", "Use fewer moments."
        own_notes += powerless(result, estimator.covariance, profile.df, lead, cure)
    notes = _notes(profile, result) + (profiled.notes() if profiled else [])
    return replace(
        result, notes=(*built.origin.notes, *cautions, *notes, *result.notes, *own_notes)
    )


def _require_meaningful(model: MomentModel, variance: Variance, inference: Inference) -> None:
    count = len(model.parameters)
    require_offered(inference)
    if variance.small or inference.subset or inference.strong:
        raise UsageError(
            f"{opt.small}, {opt.subset} and {opt.strong} are for linear models. Leave them out."
        )
    if count == 1:
        for option in inference.joint_options:
            raise UsageError(f"{option} needs several names in {opt.parameter}.")
        return
    for test in set(inference.tests) & set(registry.names(scalar=True)):
        raise UsageError(
            f"{registry.test(test).label} tests one parameter. Use CQLR, or move the others to "
            f"{opt.nuisance}."
        )
    if inference.region and (count != 2 or model.nuisance):
        raise UsageError(
            f"{opt.region} is for a model of two parameters, with none in {opt.nuisance} or braces."
        )
    for option in inference.joint_options:
        inference.require_among(["ar"], option)
        require_searchable(model, option)


def _joint(result: Result, profile: Profile, inference: Inference) -> Result:
    system = profile.system
    if inference.region and system.piecewise:
        raise UsageError(
            f"{opt.region}, and so a plot of two parameters, needs smooth moments. Use "
            f"{opt.project}, or test one parameter with the other in {opt.nuisance}."
        )
    if not profile.nuisance and not (system.program and system.program.jumps):
        cue = Profile(system, profile.charts, 0).points(np.zeros((1, 0)))[0]
        result = replace(result, estimate=_estimate(cue))
    named = _named(inference.project, result.parameters)
    if not (named or inference.region):
        note = (
            f"Joint tests have no sets. For sets, add {opt.project} or {opt.region}, or use "
            f"{opt.nuisance}."
        )
        return replace(result, notes=(note,))
    shadows = {
        i: projection(profile, i, inference) for i in ((0, 1) if inference.region else named)
    }
    notes = [
        f"A projection keeps AR's {profile.df} degrees of freedom, so it is conservative and holds "
        "however weakly the other tested parameters are identified."
        + " A global search finds them."
        * any(s.method != "exact" for s in shadows.values())
    ]
    if inference.region:
        region, remarks = find_region(profile, (shadows[0], shadows[1]), inference)
        result, notes = replace(result, region=region), notes + remarks
    projections = (Projection(system.names[i], "ar", inference.level, shadows[i]) for i in shadows)
    return replace(result, projections=tuple(projections), notes=tuple(notes))


def _named(texts: Sequence[str], names: tuple[str, ...]) -> list[int]:
    words = listed(texts)
    for word in words:
        if word not in names:
            raise UsageError(
                f"{opt.project} names {word!r:.60}, which is not in {opt.parameter}."
                + suggestion(word, names)
            )
    return [names.index(word) for word in words]


def _estimate(cue: Floats) -> Estimate | None:
    if np.isnan(cue).all():
        return None
    unknown = (math.nan,) * len(cue)
    return Estimate(unknown, (unknown,) * len(cue), cue=tuple(cue.tolist()))


def _notes(profile: Profile, result: Result) -> list[str]:
    system, df, notes = profile.system, profile.df, []
    if profile.nuisance:
        count = len(profile.nuisance)
        few = count <= MOST_NAMED
        names = ", ".join(profile.nuisance) if few else f"{count} nuisance parameters"
        notes.append(
            f"The tests estimate {names} at each null, which leaves AR {system.k} - {count} = "
            f"{counted(df, 'degree')} of freedom. {'It' if count == 1 else 'They'} must be "
            "strongly identified given the null, and inside any bounds."
        )
        if len(system.names) <= MAX_SEARCHED:
            notes[-1] += f" {opt.project}, with every parameter in {opt.parameter}, needs neither."
    if df <= profile.tested:
        tests = (outcome.test for outcome in result.outcomes)
        notes += same_as_ar(tests, "With no overidentifying moment, LM, CQLR and CLR are all")
    for name, null, (low, high) in zip(system.names, result.null, system.bounds, strict=False):
        if not low <= null <= high:
            notes.append(
                f"The null lies outside {opt.bounds} for {name}; choose one with {opt.null}."
            )
    return notes
