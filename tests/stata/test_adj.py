"""The adjusted test and auto, in a line at the shell and in e(). Stata is not run."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from tests.stata.panel import columns, panel
from tests.stata.requests import IVREG2, IVREGRESS, TWO, asker, estimates
from tests.support.adjusted import DenseAdjusted, same
from tests.support.cli import run_json
from tests.support.references import assert_same_pieces, intervals

CLUSTERED = {"vcetype": "Robust", "clustvar": "id"}
LONGEST_PREFIX = "thirteen_long"


@pytest.fixture
def ask(tmp_path):
    return asker(tmp_path)


def dense(hc, x="x", z="z1 z2"):
    data = panel()
    W, pairs = columns(data, "w", constant=True), same(data.id)
    return DenseAdjusted(columns(data, f"y {x}"), columns(data, z), W, [(1, pairs, pairs)], hc)


def test_a_line_at_the_shell_gives_the_reference_values(shared):
    cases = json.loads((shared / "reference" / "designs.json").read_text())
    case = next(each for each in cases if each["id"] == "adj_nlsw88_k1_hc2")
    line = "ivreg2 wage collgrad smsa race age (tenure=union), cluster(industry) adj hc(2)"
    found, expected = run_json("iv", shared / "data" / case["data"], line), case["computed"]
    for key in ("statistic", "p_value", "effective_df", "scale"):
        assert found["tests"]["adj"][key] == pytest.approx(expected[key], rel=1e-6)
    assert_same_pieces(intervals(found["tests"]["adj"]["intervals"]), intervals(expected["set"]))


@pytest.mark.parametrize(
    ("line", "prefix", "hc"),
    [
        (", adj", "", 3),
        (", adj hc(2) md", "", 2),
        (f", adj estadd({LONGEST_PREFIX})", LONGEST_PREFIX, 3),
    ],
)
def test_the_stored_results_are_those_of_the_definition(ask, line, prefix, hc):
    e, test = ask(IVREG2 | CLUSTERED, line), dense(hc)
    expected = {"stat": test.statistic(0), "p": test.p_value(0), "hc": hc}
    expected |= {"effective_df": test.effective_df, "scale": test.scale}
    assert {part: e[f"{prefix}adj_{part}"] for part in expected} == pytest.approx(expected)
    assert [test.p_value(end) for end in e[f"{prefix}adj_ends"][0]] == pytest.approx([0.05] * 2)


def test_a_prefix_that_would_not_fit_is_refused(ask):
    code, message = ask(IVREG2, f", adj estadd({LONGEST_PREFIX}_)")["error"]
    assert code == 198 and "at most 13" in message


def test_each_projection_ends_where_the_joint_test_last_accepts(ask):
    fit, test = estimates(panel(), "x x2", "z1 z2 z3"), dense(3, "x x2", "z1 z2 z3")
    e = ask(TWO | CLUSTERED, ", adj project(_all)", fit=fit, names="x x2 w _cons")
    assert (e["ptestlist"], e["pwendo"], e["pwendo_nlist"]) == ("ar adj wald", "x x2", "1 2")
    for place in (0, 1):
        for end in e[f"p{place + 1}_adj_ends"][0]:
            best = minimize_scalar(
                lambda other, end=end, place=place: -test.p_value(np.roll([end, other], place)),
                bounds=(-1, 1.5),
            )
            assert -best.fun == pytest.approx(0.05, rel=1e-5)


def test_auto_keeps_the_bootstraps_results_when_it_chooses_the_adjusted_test(ask):
    e = ask(IVREG2 | CLUSTERED | {"clustvar": "id t"}, ", auto")
    assert (e["auto_test"], e["auto_hc"], e["auto_weighttype"]) == ("adj", 3, "none")
    assert np.isnan([e["auto_draws"], e["auto_enumerated"], e["auto_df"]]).all()
    assert e["auto_end_errors"].tolist() == [[0, 0]] * int(e["auto_pieces"])


def test_the_methods_sentence_is_one_line_of_plain_text(ask):
    data = panel().rename(columns={"id": "my_state"}).assign(id=1)
    text = ask(IVREG2 | CLUSTERED | {"clustvar": "my_state"}, ", adj", data=data)["methods"]
    assert text.startswith("The 95% ") and "(clustered by my_state, 50 clusters)" in text
    assert not set(text) & set('\n`$"{')


def test_the_methods_sentence_names_the_exact_f_test_under_iid_errors(ask):
    sentence = ask(IVREGRESS, ", adj")["methods"]
    assert sentence.endswith("and the exact F(2, 396) distribution.")
