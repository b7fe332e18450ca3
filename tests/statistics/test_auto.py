import warnings

import numpy as np
import pandas as pd
import pytest

import weakcs
from benchmarks.study import coverage as study_coverage
from benchmarks.study.designs import Design, Judges
from tests.support.wild import design
from weakcs import analysis, request
from weakcs.analysis.linear_model import LinearModel
from weakcs.core.notes import is_caution
from weakcs.core.spec import Inference
from weakcs.data.table import frame_table
from weakcs.statistics import auto, sample_size

pytestmark = pytest.mark.filterwarnings("ignore::weakcs.ValidityWarning")


def problem_of(data, **flags):
    flags = {"y": "y", "x": "x", "z": "z*", **flags}
    model, variance = request.model(flags), request.variance(flags)
    return LinearModel(analysis.regress_model(frame_table(data), model, variance), Inference())


def drawn(made, **flags):
    return problem_of(made.sample(np.random.default_rng(0)), **made.flags | flags)


def ends(frame, test="auto", **options):
    result = weakcs.iv(frame, y="y", x="x", z="z*", tests=[test], **options)
    return np.ravel(result[test].confidence_set.intervals)


@pytest.mark.parametrize(
    ("made", "test", "weighttype"),
    [
        (Design(1, (6,)), "wild", "webb"),
        (Design(1, (12,), uneven=True), "wild", "rademacher"),
        (Design(4, (16,)), "adj", None),
        (Design(1, rows=40, robust=False), "adj", None),
        (Design(4, (200,)), "cqlr", None),
        (Design(1, (200,)), "ar", None),
        (Design(2, rows=150, controls=30), "adj", None),
        (Design(2, rows=100, bandwidth=5), "adj", None),
        (Design(4, robust=False), "cqlr", None),
        (Design(2, (25, 20)), "adj", None),
        (Design(20, (60,)), "jlm", None),
        (Judges(60, 300), "jlm", None),
        (Judges(40, 800), "cqlr", None),
        (Judges(40, 800, 4, 15), "ujive", None),
        (Design(10, (15,)), "adj", None),
        (Design(20, rows=150, controls=40), "ujive", None),
        (Design(10, rows=100, bandwidth=2), "adj", None),
    ],
)
def test_the_choice_is_that_of_the_documented_rule(made, test, weighttype):
    choice = next(iter(drawn(made).choices()))
    assert (choice.test, choice.weighttype) == (test, weighttype)


@pytest.mark.parametrize(
    "made",
    [
        Design(1, (10,), uneven=True),
        Design(3, (20,)),
        Design(1, (200,)),
        Design(4, (200,)),
        Design(4, robust=False),
        Design(2, (25, 20)),
        Design(20, (60,)),
        Design(2, rows=100, bandwidth=5),
    ],
)
@pytest.mark.parametrize("options", [{}, {"small": True, "level": 90}])
def test_auto_has_the_numbers_of_the_test_that_it_names(made, options):
    frame = made.sample(np.random.default_rng(1))
    model = {"y": "y", "x": "x", "z": "z*", "null": 0.2, **made.flags, **options}
    chosen = weakcs.iv(frame, tests="auto", **model).to_dict()["tests"]["auto"]
    keys = ("hc",) if chosen["test"] == "adj" else ("residuals", "weighttype")
    told = {key: chosen[key] for key in keys}
    named = weakcs.iv(frame, tests=chosen["test"], **model, **told).to_dict()["tests"]
    for key in ("statistic", "p_value"):
        assert chosen[key] == pytest.approx(named[chosen["test"]][key], rel=1e-9)
    assert np.ravel(chosen["intervals"]).tolist() == pytest.approx(
        np.ravel(named[chosen["test"]]["intervals"]).tolist(), rel=1e-9
    )


def test_the_choice_does_not_depend_on_the_outcome_or_the_regressor():
    frame = design(0)
    other = frame.assign(y=frame.y**3, x=frame.z0 + frame.w)
    first, second = (problem_of(each, cluster="g") for each in (frame, other))
    assert list(first.choices()) == list(second.choices())


@pytest.mark.parametrize("variance", [{"cluster": "g"}, {"robust": True}, {}])
def test_the_set_is_the_same_whatever_the_residuals_and_however_effects_are_given(variance):
    frame = design(1, n=400)
    expected = ends(frame, controls="age i.year i.g", **variance)
    for residuals in ("reduced-form", "null"):
        found = ends(frame, controls="age", absorb=["year", "g"], residuals=residuals, **variance)
        assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("variance", [{"cluster": "g"}, {"robust": True}])
@pytest.mark.parametrize("levels", [6, 250])
def test_the_controls_leverage_is_that_of_the_hat_matrix(variance, levels):
    frame = design(2, n=750).assign(cell=np.arange(750) % levels)
    root = np.sqrt(frame[["w"]].to_numpy())
    W = np.linalg.qr(root * np.c_[frame.age, pd.get_dummies(frame.cell, dtype=float)])[0]
    Z = root * frame.filter(regex="^z").to_numpy()
    Z = np.linalg.qr(Z - W @ (W.T @ Z))[0]
    groups = frame[variance.get("cluster", "t")].to_numpy()
    expected = np.trace(Z.T @ (W @ W.T * np.equal.outer(groups, groups)) @ Z) / 2
    for model in ({"controls": "age i.cell"}, {"controls": "age", "absorb": "cell"}):
        size = problem_of(frame, aweight="w", **model, **variance).size
        assert size.control_leverage == pytest.approx(expected)


@pytest.mark.parametrize(
    ("made", "flags"),
    [
        (Design(1, (12, 10)), {}),
        (Design(1, rows=100, bandwidth=3), {"kernel": "truncated"}),
        (Design(1, rows=60_000, treated=8), {}),
    ],
)
def test_a_design_with_no_bootstrap_gets_the_adjusted_test(made, flags):
    assert auto.prepare(drawn(made, **flags), Inference(), 0.05).stands_for == "adj"


def test_a_bootstrap_past_its_limits_gives_way_to_the_adjusted_test():
    problem = drawn(Design(4, (8,)))
    assert auto.prepare(problem, Inference(draws=299), 0.05).stands_for == "wild"
    given = Inference(draws=4_000_000, weighttype="mammen")
    assert auto.prepare(problem, given, 0.05).stands_for == "adj"


def test_without_a_small_sample_test_it_takes_null_residuals_and_cautions(monkeypatch):
    monkeypatch.setattr("weakcs.models.linear.design.leave_out.MAX_HELD", 10)
    procedure = auto.prepare(drawn(Design(1, (12, 10))), Inference(), 0.05)
    assert (procedure.stands_for, procedure.details["residuals"]) == ("ar", "null")
    assert is_caution(procedure.notes[0])


@pytest.mark.parametrize("method", [None, "chebyshev"])
def test_with_many_instruments_the_set_is_that_of_jlm(method):
    frame = design(3, groups=60, k=12, n=400)
    assert ends(frame, cluster="g", method=method) == pytest.approx(ends(frame, "jlm", cluster="g"))


def test_a_jackknife_past_its_limits_gives_way_to_the_adjusted_test(monkeypatch):
    monkeypatch.setattr("weakcs.models.linear.rows.jackknife.MAX_HELD", 100)
    assert auto.prepare(drawn(Design(10, (50,))), Inference(), 0.05).stands_for == "adj"


def test_weights_that_are_given_take_the_place_of_webbs():
    problem = drawn(Design(1, (7,)))
    assert auto.prepare(problem, Inference(), 0.05).details["weighttype"] == "webb"
    given = Inference(weighttype="mammen")
    assert auto.prepare(problem, given, 0.05).details["weighttype"] == "mammen"


def test_the_level_is_doubted_only_where_a_test_rejects_too_often():
    few, many = drawn(Design(4, (12,))).size, drawn(Design(2, rows=1000)).size
    assert sample_size.level_in_doubt(few, "reduced-form") == "with 12 clusters and 4 instruments"
    assert sample_size.level_in_doubt(many, "reduced-form") is None


def test_with_twelve_clusters_auto_covers_where_ar_does_not():
    plain, chosen = study_coverage.figures("12 clusters, k = 4", 80, 0, ["AR", "Auto"])
    assert plain["coverage"] < 88 < chosen["coverage"]


@pytest.mark.parametrize("direct_effect", [0.0, 1.0])
def test_auto_cautions_when_the_data_reject_the_instruments(direct_effect):
    z1, z2, u, v = np.random.default_rng(0).normal(size=(4, 500))
    x = z1 + z2 + v
    data = {"y": x + u + direct_effect * z2, "x": x, "z1": z1, "z2": z2}
    with warnings.catch_warnings(record=True, action="always") as caught:
        weakcs.iv(data, y="y", x="x", z="z1 z2", robust=True, tests="auto")
    assert any("may be invalid" in str(each.message) for each in caught) == bool(direct_effect)
