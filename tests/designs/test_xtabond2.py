import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

import weakcs
from tests.designs.test_conley import ends
from tests.stata.panel import save
from tests.stata.requests import asker
from tests.support.cli import run, run_json
from tests.support.panels import anderson_rubin, dynamic_panel, stacked_rows

pytestmark = pytest.mark.filterwarnings("ignore::weakcs.ValidityWarning")
LINE = "xtabond2 y L.y w, gmm(y, lag(2 3){}) iv(w) robust"
RECORDED = json.loads(Path(__file__).with_name("pydynpd.json").read_text())


def fit(data, line, **options):
    return weakcs.iv(data, line, panel="id", time="year", **options).to_dict()


def coefficients(found, key="b"):
    return {name: each[key] for name, each in found["dynamic_panel"]["coefficients"].items()}


@pytest.mark.parametrize("name", ["ab_ar1", "ab_collapsed", "ab_system", "ab_system_twostep"])
def test_the_reference_lines_on_the_arellano_bond_data(shared, cases, name):
    case = cases[name]
    data = pd.read_csv(shared / "data" / case["data"])
    found = fit(data, case["line"], tests="ar")
    assert found["dynamic_panel"]["instruments"] == case["peer"]["instruments"]
    assert coefficients(found) == pytest.approx(case["peer"]["b"])
    if "computed" in case:
        expected, at_one = case["computed"], fit(data, case["line"] + " null(1)", tests="ar")
        assert (found["n"], found["k"]) == (expected["n"], expected["k"])
        assert found["tests"]["ar"]["statistic"] == pytest.approx(expected["ar0"])
        assert at_one["tests"]["ar"]["statistic"] == pytest.approx(expected["ar1"])
        assert ends(found["tests"]["ar"]["intervals"]) == pytest.approx(np.ravel(expected["set"]))


@pytest.mark.parametrize(
    ("line", "b", "se", "instruments", "hansen"),
    [
        # Arellano and Bond's (1991) table 4, column a1, and Roodman's (2009) system.
        ("L(1/2).n L(0/1).w L(0/2).(k ys) i.year, gmm(L.n) iv(L(0/1).w L(0/2).(k ys) i.year) "
         "noleveleq robust", 0.6862, 0.1446, 41, 31.38),
        ("L.n L(0/1).(w k) i.year, gmm(L.(n w k)) iv(i.year, eq(level)) robust small",
         0.9356, 0.0266, 113, 110.70),
    ],
)  # fmt: skip
def test_published_estimates(shared, line, b, se, instruments, hansen):
    data = pd.read_csv(shared / "data/designs/abdata.csv")
    found = fit(data, f"xtabond2 n {line} noci", tests="ar")
    assert found["dynamic_panel"]["coefficients"]["L.n"] == pytest.approx(
        {"b": b, "se": se}, abs=5e-5
    )
    assert found["dynamic_panel"]["instruments"] == instruments
    assert found["overidentification"]["statistic"] == pytest.approx(hansen, abs=0.005)


@pytest.mark.parametrize("case", RECORDED, ids=lambda c: f"{c['panel']['gaps']} {c['options']}")
def test_pydynpd_s_counts_and_estimates(case):
    options = case["options"]
    line = f"xtabond2 y L.y x w, {options} robust noci"
    found = fit(dynamic_panel(**case["panel"]), line, tests="ar")
    assert found["dynamic_panel"]["instruments"] == case["instruments"]
    # Before a gap, pydynpd repeats the next orthogonal deviation, and in a system it differences
    # iv(). xtabond2 does neither. The loop over panels checks those cases.
    departs = case["panel"]["gaps"] or ("iv(" in options and "noleveleq" not in options)
    if not ("orthogonal" in options and departs):
        for key in ("b", "se"):
            ours = [coefficients(found, key)[name] for name in ("L.y", "x", "w")]
            assert ours == pytest.approx(case[key], abs=1e-9)


@pytest.mark.parametrize("collapse", [False, True])
@pytest.mark.parametrize("orthogonal", [False, True])
@pytest.mark.parametrize(
    ("option", "equations"),
    [
        ("noleveleq", ["diff"]),
        ("eq(diff)", ["diff"]),
        ("eq(lev)", ["level"]),
        ("", ["diff", "level"]),
    ],
)
def test_the_set_is_that_of_a_loop_over_the_panels(collapse, orthogonal, option, equations):
    data = dynamic_panel(3, 120)
    line = f"{LINE.format(' collapse' * collapse)} {option} null(0.4)" + " orthog" * orthogonal
    rows = stacked_rows(data, (2, 3), collapse=collapse, equations=equations, orthogonal=orthogonal)
    found = fit(data, line, tests="ar")
    test, (n, k) = found["tests"]["ar"], rows[-1].shape
    assert (found["n"], found["k"]) == (n, k)
    assert test["statistic"] == pytest.approx(anderson_rubin(rows, 0.4))
    critical, pieces = chi2.ppf(0.95, k), np.reshape(ends(test["intervals"]), (-1, 2))
    for end in pieces[np.isfinite(pieces)]:
        assert anderson_rubin(rows, end) == pytest.approx(critical)
    for null in np.tan(np.linspace(-1.55, 1.55, 31)):
        inside = any(lower <= null <= upper for lower, upper in pieces)
        assert inside == (anderson_rubin(rows, null) <= critical)


def test_a_line_without_robust_is_still_clustered_by_panel_and_clusters_may_hold_several():
    data = dynamic_panel()
    rows = stacked_rows(data, (2, 3), collapse=True)
    line = "xtabond2 y L.y w, gmm(y, lag(2 3) collapse) iv(w) noleveleq"
    found = fit(data, line, tests="ar")
    assert found["tests"]["ar"]["statistic"] == pytest.approx(anderson_rubin(rows, 0))
    assert any("weakiv would take them as independent" in note for note in found["notes"])
    wider = fit(data, f"{line} cluster(region)", tests="ar")["tests"]["ar"]
    assert wider["statistic"] == pytest.approx(anderson_rubin((rows[0] % 40, *rows[1:]), 0))


def test_with_h_1_the_estimate_is_2sls_on_the_stacked_rows():
    data = dynamic_panel()
    _, y, x, W, Z = stacked_rows(data, (2, 3), equations=["diff", "level"])
    X, Z = np.column_stack([x, W]), np.column_stack([Z, W])
    expected = np.linalg.lstsq(Z @ np.linalg.lstsq(Z, X)[0], y)[0]
    found = coefficients(fit(data, LINE.format("") + " h(1) noci", tests="ar"))
    assert [found[name] for name in ("L.y", "w", "_cons")] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("gmm(L.y) iv(w) noleveleq", "gmm(y, lag(2 .)) iv(D.w, passthru) noleveleq"),
        ("gmm(y, lag(2 3)) iv(w)", "gmm(y, lag(3 2) eq(d)) gmm(y, lag(1 1) eq(level)) iv(w)"),
        ("gmm(L.y) iv(w) iv(holes, mz eq(l))", "gmm(L.y) iv(w) iv(filled, eq(level))"),
        ("gmm(L.y, c l(1 1)) iv(w) nolevel", "iv(L2.y, passthru) iv(w) nolevel"),
    ],
)
def test_two_ways_to_write_the_instruments_agree(one, other):
    data = dynamic_panel(gaps=0)
    data = data.assign(holes=data.v.where(data.v > -1), filled=data.v * (data.v > -1))
    first, second = (fit(data, f"xtabond2 y L.y w, {each} r", tests="ar") for each in (one, other))
    assert coefficients(first) == pytest.approx(coefficients(second))
    assert ends(first["tests"]["ar"]["intervals"]) == pytest.approx(
        ends(second["tests"]["ar"]["intervals"])
    )


def test_the_outcome_may_be_the_first_column_of_a_term():
    data, options = dynamic_panel(), "gmm(L.y, collapse) noleveleq robust"
    short, long = (fit(data, f"xtabond2 {each}, {options}") for each in ("L(0/1).y", "y L.y"))
    assert short == long


def test_if_leaves_earlier_periods_as_instruments():
    data = dynamic_panel(gaps=0)
    unit, *rest = stacked_rows(data, (2, 3), collapse=True)
    late = np.arange(len(unit)) % 5 >= 2
    line = "xtabond2 y L.y w if year >= 2004, gmm(y, lag(2 3) collapse) iv(w) noleveleq robust"
    expected = anderson_rubin([each[late] for each in (unit, *rest)], 0)
    assert fit(data, line, tests="ar")["tests"]["ar"]["statistic"] == pytest.approx(expected)


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([1e-6, 1e6]), st.sampled_from(["", "eq(level)"]))
def test_order_labels_units_and_the_dummies_base_change_nothing(seed, unit, equation):
    data = dynamic_panel(seed)
    line = "xtabond2 y L.y w {0}, gmm(L.y, collapse) iv(w) iv({0}, " + equation + ") robust"
    moved = data.sample(frac=1, random_state=seed)
    moved = moved.assign(id=-3 * moved.id, y=moved.y * unit, w=moved.w / unit)
    first = fit(data, line.format("i.year"), tests="ar")
    second = fit(moved, line.format("ib2004.year"), tests="ar")
    assert coefficients(second)["L.y"] == pytest.approx(coefficients(first)["L.y"])
    assert second["tests"]["ar"]["statistic"] == pytest.approx(first["tests"]["ar"]["statistic"])


def test_several_regressors_get_a_joint_test_and_each_its_set():
    line = "xtabond2 y L.y x w, gmm(y x, lag(2 .)) iv(w) robust twostep"
    found = fit(dynamic_panel(5, 600, gaps=0), line)
    assert found["tests"]["ar"]["df"] == 40
    for each, truth in zip(found["projections"], (0.5, 0.3), strict=True):
        lower, upper = ends(each["intervals"])
        assert truth - 0.4 < lower < truth < upper < truth + 0.4


def test_an_empty_set_and_too_many_instruments_are_explained(shared):
    data = pd.read_csv(shared / "data/designs/abdata.csv")
    notes = fit(data, "xtabond2 n L.n, gmm(n, lag(2 .)) noleveleq robust")["notes"]
    assert any("evidence against the moment conditions" in note for note in notes)
    notes = fit(dynamic_panel(panels=30), "xtabond2 y L.y w, gmm(L.y) iv(w) robust")["notes"]
    assert any("22 instruments for 30 panels" in note and "collapse" in note for note in notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("gmm(L.y) pca", "pca"),
        ("gmm(L.y, orthogonal)", "Backward deviations"),
        ("gmm(L.y, lag(2))", "two lags"),
        ("gmm(L.y) iv(w, passthru)", "passthru in iv.. needs"),
        ("gmm(L.y) h(4)", "1, 2 or 3"),
        ("gmm(L.y) cluster(id year)", "one way"),
        ("gmm(L.y) cluster(year)", "more than one cluster"),
        ("gmm(L.y) noleveleq eq(lev)", "noleveleq leaves out"),
        ("gmm(L.y) eq(both)", "diff, lev or sys"),
        ("gmm(L.y) bogus", "bogus"),
        ("robust", "no instruments"),
        ("iv(w) noleveleq", "cannot identify"),
        ("iv(L.y w)", "no endogenous"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(weakcs.WeakcsError, match=message):
        fit(dynamic_panel(), f"xtabond2 y L.y w, {options}")


# The shapes of the first twenty lines, each from another public do-file, that a search found.
PUBLIC = [
    "xtabond2 y L1.y w, gmm(L1.y) iv(w) nolevel robust",
    "xtabond2 y y1 x w d_*, gmmstyle(L.(y1), lag (0 .) collapse) gmmstyle(L.(x), lag (2 .)) "
    "gmmstyle((w), lag (0 .) collapse) robust small twostep h(2)",
    "xtabond2 y L.y w d_3-d_7, gmm(L.y) iv(w d_3-d_7) nocons noleveleq twostep",
    "xtabond2 y x L.y i.year, gmm(x) iv(L.y) noleveleq small",
    "quietly xtabond2 l(0/1).y x w, r noc sm nol gmm(l.y x, lag(1 2) c) iv(w)",
    "xtabond2 y l.y x w v, ///\n gmm(L3.y L.x, lag(1 2) collapse) ///\n iv(w L2.v) two robust",
    "xtabond2 y x l.y l.x d_* [pw=size], gmm(l.y l.x)  nodiffsargan nomata",
    "xtabond2 L(0/1)y w i.year, gmmstyle(L.y L.x) ivstyle(w i.year)",
    "xtabond2 y L.y c.L.x w 2005.year 2006.year if region!=15, gmm(L.y c.L.x, lag(2 .) collapse) "
    "iv(i.year w, equation(level)) robust",
    "xtabond2 y x L.y L2.y i.year i.size, iv(i.year i.size) gmm(x L.y) orthogonal cluster(id)",
    "xi: xtabond2 y l.y l.x year, gmm(l.x l.y, collapse) iv(year) twostep",
    "xi: xtabond2 y y1 x w, gmm(y1 x w)",
    "eststo Est5: xi: xtabond2 y x l.y, gmm(l.y, laglimits(3 6)) gmm(x, laglimits(2 6)) "
    "iv(i.year, equation(level)) robust twostep artests(3) svmat nodiffsarg",
    "xi: xtabond2 y l.y l2.y w x i.year, gmm( l2.y x v, lag(3 2) collapse) iv(w i.year) two robust",
    "xi: xtabond2 y l(1/2).(y x) i.year, gmm(l.y) iv(i.year) noleveleq twostep h(1)",
    "xi: xtabond2 y y1 x i.year if l.v<1, gmm(y x, lag (2 2)) iv(i.year) nolevel robust",
    "eststo: xtabond2 y l.y c.x##c.v w d_*, gmm(l.y, collapse lag(2 4)) gmm(c.x##c.v, lag(2 3) "
    "collapse) iv(w d_*) small orthogonal robust twostep",
    "eststo: xtabond2 y l.x w d_*, gmmstyle(y, laglimits(1 1)) gmmstyle(w, laglimits(1 1)) "
    "ivstyle(d_*, p) noleveleq robust nodiffsargan",
    "xtabond2 y l2.y f1.y w, gmm(y,collapse) iv(l3.y)  noleveleq nodiffsargan robust twostep",
    "xtabond2 F.D.y D.y x, gmm(D.y) iv(L.x, passthru) cluster(id year) noleveleq",
]


@pytest.mark.parametrize("line", PUBLIC)
def test_lines_in_the_shapes_of_public_do_files(line):
    data = dynamic_panel(panels=150, gaps=0)
    data = data.assign(y1=data.groupby("id").y.shift())
    data = data.assign(**{f"d_{t}": (data.year == 1999 + t) * 1 for t in range(1, 8)})
    for part, message in {"cluster(id year)": "one way", "L(0/1)y": "no variable L"}.items():
        if part in line:
            with pytest.raises(weakcs.WeakcsError, match=message):
                fit(data, line)
            return
    found = fit(data, f"{line} noci", tests="ar")
    assert found["dynamic_panel"]["panels"] > 140
    assert 0 <= found["tests"]["ar"]["p_value"] <= 1


def test_the_shell_a_batch_and_the_paper_layout(tmp_path):
    data, line = dynamic_panel(), LINE.format(" collapse") + " noleveleq"
    path = save(data, tmp_path / "p.dta", _TSpanel="id", _TStvar="year")
    expected = anderson_rubin(stacked_rows(data, (2, 3), collapse=True), 0)
    assert run_json("iv", path, line)["tests"]["ar"]["statistic"] == pytest.approx(expected)
    panels = len(set(stacked_rows(data, (2, 3))[0]))
    assert f"3 instruments for {panels} panels" in " ".join(run("iv", path, line).out.split())
    (tmp_path / "b.toml").write_text(f'[[spec]]\ndata = "p.dta"\nline = "{line}"\n')
    table = run("batch", tmp_path / "b.toml", "--layout", "paper").out
    table = " ".join(table.split())
    for words in ("one-step difference GMM", f"Panels {panels}", "Instruments 3"):
        assert words in table


def test_in_stata_the_line_is_read_again_and_checked_against_e(tmp_path):
    data, case = dynamic_panel(**RECORDED[0]["panel"]), RECORDED[0]
    e = {"cmd": "xtabond2", "ivar": "id", "tvar": "t", "N": 400, "N_g": 80, "depvar": "y"}
    e["cmdline"] = f"xtabond2 y L.y x w, {case['options']} robust level(90)"
    ask, V = asker(tmp_path), np.diag(np.square(case["se"]))
    given = {"data": data.rename(columns={"year": "t"}), "names": "L.y x w"}
    found = ask(e, ", eq(diff) noci", fit=(np.array(case["b"]), V), **given)
    assert (found["N"], found["N_g"], found["endo"], found["ar_df"]) == (400, 80, "L.y x", 24)
    wrong = ask(e, ", noci", fit=(np.array(case["b"]) + 0.001, V), **given)
    assert "coefficient on L.y" in wrong["error"][1]
    wrong = ask(e | {"N": 399}, ", noci", fit=(np.array(case["b"]), V), **given)
    assert "399 observations" in wrong["error"][1]


def test_the_moments_written_out_give_the_line_s_set():
    data = dynamic_panel(gaps=0)
    line = fit(data, "xtabond2 y L.y, gmm(L.y, lag(1 2) collapse) noleveleq robust")["tests"]
    lags = ("L2.y", "cond(missing(L3.y), 0, L3.y)")
    moments = [f"{lag} * (D.y - rho * LD.y)" for lag in lags]
    given = {"panel": "id", "time": "year", "cluster": "id"}
    written = weakcs.gmm(data, "rho", moments, **given).to_dict()["tests"]
    for test in ("ar", "lm", "cqlr"):
        assert ends(line[test]["intervals"]) == pytest.approx(ends(written[test]["intervals"]))


def same_sets(first, second, rel=1e-6):
    assert first["tests"].keys() == second["tests"].keys()
    for name, test in first["tests"].items():
        assert ends(test["intervals"]) == pytest.approx(
            ends(second["tests"][name]["intervals"]), rel
        )


def test_with_redundant_moments_no_test_depends_on_the_options_order():
    data, groups = dynamic_panel(1, 100, 5, 0), ["gmm(y, lag(2 .) eq(d))", "gmm(y, lag(1 .) eq(l))"]
    line = "xtabond2 y L.y w, {} {} iv(w) robust md auto adj jlm jar ujive"
    first, second = (fit(data, line.format(*each)) for each in (groups, groups[::-1]))
    same_sets(first, second)
    # In a balanced panel, only the nearest difference adds a moment in levels.
    usual = fit(data, "xtabond2 y L.y w, gmm(y, lag(2 .)) iv(w) robust")
    null_form = fit(data, "xtabond2 y L.y w, {} {} iv(w) robust".format(*groups))
    assert null_form["k"] == usual["k"] == 9
    assert null_form["tests"]["ar"]["p_value"] == pytest.approx(usual["tests"]["ar"]["p_value"])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("w, iv(w) iv(holes, mz eq(l)) orthog", "w, iv(w) iv(filled, eq(l)) orthog"),
        ("w year square, iv(w year square)", "w t t2, iv(w t t2)"),
        ("w year, iv(w) iv(year, eq(l))", "w t, iv(w) iv(t, eq(l))"),
        ("far, iv(far)", "w, iv(w)"),
        ("w, gmm(w, lag(0 1) c split)", "w, gmm(w, lag(0 1) c eq(d)) gmm(w, lag(-1 -1) c eq(l))"),
        ("w if t < 5 [aw=one], iv(w) orthog", "w if t < 5, iv(w) orthog"),
        ("w i.t, iv(w) iv(i.t, eq(level)) eq(diff)", "w i.t, iv(w i.t) noleveleq"),
    ],
)
def test_origins_missing_values_and_spellings_change_no_set(one, other):
    data = dynamic_panel(1, 100, gaps=0).eval("t = year - 2000").eval("t2 = t**2")
    data = data.assign(holes=data.v.where(data.v > -1), filled=data.v * (data.v > -1), one=1)
    data = data.assign(square=data.year**2, far=data.w + 1e7)
    line = "xtabond2 y L.y {} gmm(y, lag(2 3) collapse) robust noci"
    first, second = (fit(data, line.format(each), tests="ar") for each in (one, other))
    assert (first["n"], first["k"], first["x"]) == (second["n"], second["k"], second["x"])
    assert first["tests"]["ar"]["statistic"] == pytest.approx(second["tests"]["ar"]["statistic"])


def test_a_common_series_with_its_own_instrument_is_tested():
    data = dynamic_panel().assign(m=lambda frame: np.sin(frame.year))
    found = fit(data, "xtabond2 y L.y w m, gmm(L.y, collapse) iv(w) iv(L.m) robust noci")
    assert found["parameters"] == ["L.y", "m"]


def test_notes_name_the_tested_equation_and_a_gmm_that_gives_nothing():
    notes = " ".join(fit(dynamic_panel(), LINE.format("") + " gmm(x, l(20 30)) eq(diff)")["notes"])
    assert "use only the transformed equation" in notes and "no instrument from x" in notes


def test_frequency_weights_repeat_whole_panels_within_their_clusters():
    data, line = dynamic_panel(), "xtabond2 y L.y w {}, gmm(L.y, collapse) iv(w) cluster(unit)"
    copies = data.loc[data.index.repeat(data["size"])].assign(unit=lambda frame: frame.id)
    copies["id"] += 1000 * copies.groupby(["id", "year"]).cumcount()
    same_sets(
        fit(data.assign(unit=data.id), line.format("[fw=size]")), fit(copies, line.format(""))
    )
    with pytest.raises(weakcs.DataError, match="same in a panel's periods"):
        fit(data.assign(unit=data.id), line.format("[fw=year]"))


def test_with_more_instruments_than_panels_auto_still_answers():
    found = fit(dynamic_panel(panels=40, periods=11), "xtabond2 y L.y w, gmm(L.y) iv(w) r auto")
    assert list(found["tests"]) == ["auto"] and "add collapse" in found["unavailable"]["ar"]
