import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import weakcs
from tests.designs.test_conley import ends
from tests.support import definitions as dense
from weakcs.cli.main import main
from weakcs.models.linear.judges import design, projection

pytestmark = pytest.mark.filterwarnings("ignore::weakcs.ValidityWarning")
NULL = 0.3
MODEL = {"y": "y", "x": "x", "z": "i.judge", "controls": "w", "absorb": "cell", "null": NULL}


def sample(seed=0, n=260):
    """Four courts of six judges and three periods, and some judges with one case or two."""
    rng = np.random.default_rng(seed)
    court, (w, u, v) = rng.integers(4, size=n), rng.normal(size=(3, n))
    judge = court * 6 + rng.integers(6, size=n)
    judge[:7] = [30, 31, 32, 32, 33, 33, 33]
    x = rng.normal(size=34)[judge] + v
    data = {"y": 5 + x * court / 2 + u + v, "x": x, "w": w, "judge": judge, "court": court}
    data |= {"cell": court * 3 + rng.integers(3, size=n), "pop": rng.lognormal(size=n)}
    data |= {"batch": np.arange(n) // 4, "region": rng.integers(3, size=n)}
    data["cell"][:7] = 0
    return pd.DataFrame(data | {"copies": rng.integers(1, 4, n)})


def ujive(data, **options):
    return weakcs.iv(data, **MODEL | {"tests": "ujive"} | options).to_dict()


def assert_matches(found, data, clusters=None, weights=None, further=(), hc=None):
    W = np.column_stack([data.w, dense.dummies(data.cell), *further])
    R, Sigma, kept, G = dense.ujive_form(
        data[["y", "x"]], dense.dummies(data.judge), W, clusters, weights, hc
    )
    estimate, test = R[0, 0] / R[0, 1], found["tests"]["ujive"]
    se = np.sqrt([1, -estimate] @ Sigma @ [1, -estimate]) / abs(R[0, 1])
    assert test["statistic"] == pytest.approx(dense.anderson_rubin(R, Sigma, NULL))
    assert [found["estimate"][key] for key in ("ujive", "ujive_se")] == pytest.approx(
        [estimate, se]
    )
    assert test["n"] == kept.sum()
    units = np.flatnonzero(kept) if clusters is None else np.asarray(clusters)[kept]
    assert np.abs(G[np.equal.outer(units, units)]).max() < 1e-8


@pytest.mark.parametrize("name", ["fhl_1000", "fhl_full", "ak_alaska"])
def test_the_reference_cases_are_met(shared, cases, name):
    case = cases[f"ujive_{name}"]
    model, known, data = (
        case["model"],
        case["computed"],
        pd.read_csv(shared / "data" / case["data"]),
    )
    z, data = (
        "#".join(f"i.{each}" for each in model["judge"]),
        data[: 1000 if case["options"] else None],
    )
    test = "auto" if name == "fhl_full" else "ujive"
    options = {"y": model["y"], "x": model["x"], "z": z, "absorb": model["cell"], "tests": test}
    found = weakcs.iv(data, **options).to_dict()
    own, estimate = found["tests"][test], found["estimate"]
    assert (found["n"], found["k"], own["dropped"]) == (
        known["n"],
        known["k"],
        len(data) - known["n"],
    )
    assert [own["statistic"], estimate["ujive"], estimate["ujive_se"]] == pytest.approx(
        [known["ar0"], known["b"], known["se_hte"]], 1e-9
    )
    assert ends(own["intervals"]) == pytest.approx(ends(known["set"]), 1e-9)
    assert found["first_stage"]["f"] == pytest.approx(case["peer"]["F"])


@pytest.mark.parametrize("tests", ["ujive", "ujive jlm"])
@pytest.mark.parametrize("weight", [None, "pop"])
@pytest.mark.parametrize("cluster", [None, "batch", "cell"])
def test_it_follows_its_definition_with_weights_and_clusters(cluster, weight, tests):
    data = sample()
    found = ujive(data, cluster=cluster, aweight=weight, tests=tests)
    assert_matches(found, data, data.get(cluster), data.get(weight))
    assert any("Dropped 2 rows with a leverage of 1" in note for note in found["notes"])


@pytest.mark.parametrize("cluster", [None, "batch"])
@pytest.mark.parametrize("hc", [2, 3])
def test_its_residuals_can_be_scaled_for_their_leverage(cluster, hc):
    data = sample()
    assert_matches(ujive(data, cluster=cluster, hc=hc), data, data.get(cluster), hc=hc)


def test_small_cells_get_a_caution_or_from_auto_scaled_residuals():
    data = sample(n=400)[8:]
    data = data.assign(cell=data.groupby("court").cumcount() // 2 * 4 + data.court)
    assert any("of its variance" in note for note in ujive(data)["notes"])
    found = ujive(data, tests="auto")
    found["tests"]["ujive"] = found["tests"]["auto"]
    assert_matches(found, data, hc=2)
    assert not any("of its variance" in note for note in found["notes"])


def test_controls_that_explain_nearly_all_of_the_outcome_get_a_caution():
    data = sample().assign(judge=lambda d: d.judge * 3 + d.region)
    assert any("of its variance" in n for n in ujive(data.eval("y = y + 300 * cell"))["notes"])


@pytest.mark.parametrize(
    "options", [{"absorb": "cell##c.date"}, {"controls": "w i.cell##c.date", "absorb": None}]
)
def test_a_slope_on_a_date_is_not_taken_for_collinear(options):
    data = sample().assign(date=lambda d: 20190301 + d.batch % 9)
    slopes = dense.dummies(data.cell) * (data[["date"]].to_numpy() - 20190305)
    assert_matches(ujive(data, **options), data, further=[slopes])


def test_controls_that_span_a_constant_centre_the_outcome():
    data = sample()
    assert_matches(ujive(data, controls="w ibn.cell", absorb=None, noconstant=True), data)


def test_a_stata_line_gives_it_where_weakivs_tests_do_not_exist():
    data = sample()
    line = f"ivreghdfe y w (x = i.judge), absorb(cell) cluster(g) ujive null({NULL})"
    found = weakcs.iv(data.assign(g=data.index % 15), line).to_dict()
    assert "15 clusters in g cannot support" in found["unavailable"]["ar"]
    assert_matches(found, data, data.index % 15)


def test_a_judge_within_one_cluster_becomes_a_control():
    notes = ujive(sample(), cluster="batch")["notes"]
    assert any("2 of the" in note and "rest on one cluster" in note for note in notes)


def test_separate_blocks_and_narrow_factors_change_nothing(monkeypatch):
    monkeypatch.setattr(projection, "SMALL_BLOCK", 2)
    monkeypatch.setattr(design, "MANY_LEVELS", 2)
    monkeypatch.setattr(design, "FEW_LEVELS", 3)
    data = sample()[7:]
    slopes = dense.dummies(data.court) * data[["pop"]].to_numpy()
    found = ujive(data, controls="w i.region", absorb="cell court#c.pop", cluster="batch")
    assert_matches(found, data, data.batch, further=[dense.dummies(data.region), slopes])


@pytest.mark.parametrize("cluster", [None, "batch"])
def test_frequency_weights_stand_for_repeated_rows(cluster):
    data = sample()
    repeated = data.loc[data.index.repeat(data.copies)]
    assert_matches(ujive(data, fweight="copies", cluster=cluster), repeated, repeated.get(cluster))


@given(st.integers(0, 999), st.floats(-1e4, 1e4), st.integers(-5, 5))
def test_order_labels_spelling_and_the_outcomes_origin_change_nothing(seed, origin, power):
    data = sample(n=120)
    labels = np.random.default_rng(seed).permutation(34)
    other = data.assign(judge=labels[data.judge], y=data.y + origin, w=data.w * 10.0**power)
    other = other.sample(frac=1, random_state=seed)
    assert_matches(ujive(other, controls="w i.cell", absorb=None, sets=False), data)


@pytest.mark.parametrize("options", [{}, {"robust": True, "small": True}, {"cluster": "batch"}])
def test_the_usual_estimates_are_those_of_the_rows_that_it_keeps(options):
    data = sample()
    found = ujive(data, **options)["estimate"]
    known = ujive(data[2:], **options, tests="jlm")["estimate"]
    for key in ("tsls", "se", "liml", "ols", "ols_se"):
        assert found[key] == pytest.approx(known[key])


def test_auto_takes_it_for_judges_within_cells_however_they_are_written():
    data = sample(n=900)[7:]
    written = data.join(pd.get_dummies(data.judge, prefix="j"))
    for found in (ujive(data, tests="auto ar"), ujive(written, z="j_*", tests="auto ar")):
        assert found["tests"]["auto"]["test"] == "ujive"
        assert found["tests"]["auto"]["p_value"] == pytest.approx(
            ujive(data)["tests"]["ujive"]["p_value"]
        )
    assert ujive(data, z="i.judge##i.region", tests="auto")["tests"]["auto"]["test"] == "ujive"
    crossed = data.assign(c=data.cell % 2, d=data.region % 2)
    for tests in ("auto", "auto ar"):
        # These effects have a rank of 3, and a control makes it 4.
        for controls, chosen in ((None, "cqlr"), ("w", "ujive")):
            few = ujive(crossed, absorb="c d", controls=controls, tests=tests)
            assert few["tests"]["auto"]["test"] == chosen
    plain = ujive(data, absorb=None, tests="auto")
    assert plain["tests"]["auto"]["test"] == "cqlr"
    assert any("effects may differ, use ujive" in note for note in plain["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "judge"}, "Each instrument rests on one cluster of judge"),
        ({"cluster": "batch cell"}, "clusters in one way"),
        ({"x": "x pop", "null": None}, "tests one coefficient"),
        ({"z": "i.cell"}, "No instrument is left"),
        ({"x": "cell"}, "collinear with the controls"),
        ({"y": "twice"}, "fitted exactly"),
        ({"z": "i.row"}, "Every row has a leverage of 1"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options, message):
    data = sample()
    with pytest.raises(weakcs.WeakcsError, match=message):
        ujive(data.assign(twice=2 * data.x, row=data.index), **options)


def test_a_papers_table_has_its_estimate_beside_its_set(tmp_path, capsys):
    data = sample()
    data.to_csv(tmp_path / "d.csv")
    call = f"--y y --x x --z i.judge --controls w --absorb cell --null {NULL}".split()
    assert not main(["ujive", str(tmp_path / "d.csv"), *call, "--format", "json"])
    found = json.loads(capsys.readouterr().out)
    assert_matches(found, data)
    assert not main(["auto", str(tmp_path / "d.csv"), *call, "--layout", "paper"])
    table = capsys.readouterr().out
    assert f"{found['estimate']['ujive']:.3f}" in table and "258" in table and "UJIVE" in table
