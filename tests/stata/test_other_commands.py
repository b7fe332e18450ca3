"""Lines of other commands for weak instruments, against the flags that say the same."""

import json

import pytest

from tests.support.cli import FIXTURES, run, run_json
from tests.support.references import assert_same_pieces

WAGES = FIXTURES / "wages.dta"
MODEL = "lwage exper (educ = z1 z2)"
FLAGS = ("--y", "lwage", "--x", "educ", "--z", "z1", "z2", "--controls", "exper")
FIVE = ("ar", "lm", "cqlr", "j", "kj")


def by_flags(tests, *flags):
    return run_json("all", WAGES, *FLAGS, "--test", *tests, *flags)["tests"]


def by_line(line):
    return run_json("iv", WAGES, line)["tests"]


@pytest.mark.parametrize(
    "form",
    [
        "ivregress 2sls {model}, vce(robust); rivtest, {options}",
        "qui ivreg2 {model}, r level(99)\r\n\r\n* The robust sets\r\nqui rivtest, {options}\r\n",
        "ivreg2 {model}, ///\n robust;\nrivtest , {options};",
        "xi: rivtest ivregress 2sls {model}, robust {options}",
    ],
)
def test_rivtest_has_reduced_form_residuals_and_its_own_options(form):
    line = form.format(model=MODEL, options="ci null(.1) lmwt(.6) small l(90)")
    flags = ("--robust", "--null", 0.1, "--kwt", 0.6, "--small", "--level", 90)
    assert by_line(line) == by_flags(FIVE, *flags)


def test_rivtest_gives_no_sets_without_ci_and_says_so():
    done = run("iv", WAGES, f"ivreg2 {MODEL}, robust; rivtest")
    assert "no sets without the option ci" in " ".join(done.out.split())
    assert "[" not in done.out.partition("CQLR")[2].partition("\n")[0]


@pytest.mark.parametrize(
    ("options", "tests", "flags"),
    [
        ("", ["cqlr"], []),
        (", ar lm 2sls interval test(.1)", ["ar", "lm", "cqlr"], ["--null", 0.1]),
        (", lm liml level(90) nocons noinstcons", ["lm", "cqlr"], ["--level", 90, "--noconstant"]),
    ],
)
def test_condivreg_is_homoskedastic_with_the_small_sample_factor(options, tests, flags):
    assert by_line(f"condivreg {MODEL}{options}") == by_flags(tests, "--small", *flags)


def test_manyweakivtest_gives_the_jackknife_ar_set(shared):
    cases = json.loads((shared / "reference/further.json").read_text())
    case = next(each for each in cases if each["id"] == "jar_card")
    tests = run_json("iv", shared / "data" / case["data"], case["command"])["tests"]
    assert list(tests) == ["jar"]
    assert_same_pieces(tests["jar"]["intervals"], case["computed"]["jar_cset"], 1e-6)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("rivtest", "Give both"),
        ("qui rivtest, ci", "Give both"),
        ("* Table 2\nrivtest, ci", "Give both"),
        (f"ivreg2 {MODEL}; rivtest, lm", "md form"),
        (f"ivreg2 {MODEL}; rivtest; rivtest, ci", "one command"),
        (f"twostepweakiv {MODEL}", "2sls or liml"),
        (f"twostepweakiv 2sls {MODEL}, citestlist(ar)", "lc or lc_2sls"),
        (f"manyweakivtest {MODEL}, cluster(state)", "not an option"),
        (f"condivreg {MODEL}; rivtest", "cannot follow"),
        (f"condivreg {MODEL}, nocons", "together"),
        (f"condivreg {MODEL}, robust", "not an option of weakcs or condivreg"),
        (f"condivreg {MODEL}, test(1) null(2)", "twice"),
    ],
)
def test_a_line_that_cannot_be_followed_gets_advice(line, advice):
    done = run("iv", WAGES, line)
    assert done.status != 0
    assert advice in " ".join(done.err.split())


HSNG = "ivregress 2sls rent pcturban (hsngval = i.region), vce(robust)"


def test_estat_weakrobust_gives_stata_s_published_figures(shared):
    path = shared / "data/stata/hsng2.csv"
    cqlr = run_json("iv", path, f"{HSNG}; estat weakrobust, ci")["tests"]["cqlr"]
    # Stata simulates its p-value of 0.0253, with a standard error near 0.001.
    assert cqlr["p_value"] == pytest.approx(0.0253, abs=0.001)
    # The announcement gives the simulated interval to four decimals.
    assert cqlr["intervals"] == [pytest.approx([0.0002, 0.0028], abs=1e-4)]


@pytest.mark.parametrize(
    ("after", "tests", "flags"),
    [
        ("; estat weakrobust", ["ar", "cqlr"], ()),
        ("\nqui estat  weakrobust, ar betanull(0.1, copy)", ["ar"], ("--null", "0.1")),
        ("; estat weakrobust, clr betanull(edu = -1) reps(9) rseed(1)", ["cqlr"], ("--null", "-1")),
    ],
)
def test_estat_weakrobust_has_the_md_form_and_no_sets_unasked(after, tests, flags):
    found = by_line(f"ivregress 2sls {MODEL}, vce(robust){after}")
    assert list(found) == tests
    for test, expected in by_flags(tests, "--robust", *flags).items():
        assert found[test]["p_value"] == pytest.approx(expected["p_value"])
        assert "intervals" not in found[test]


def test_betanull_takes_a_regressor_that_it_does_not_name_as_zero():
    line = "ivregress 2sls lwage (educ exper = z1 z2 z3), vce(robust)"
    named = by_line(f"{line}; estat weakrobust, ar betanull(exper=0.5)")["ar"]
    assert named["p_value"] == by_line(f"{line} md noci null(0 0.5)")["ar"]["p_value"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estat weakrobust, ci", "takes its model from the command before"),
        (f"ivregress 2sls {MODEL}; estat weakrobust, small", "not an option of estat weakrobust"),
        (f"ivregress 2sls {MODEL}; estat weakrobust, betanull(exper=1)", "not among educ"),
        (f"ivregress 2sls {MODEL}; estat weakrobust, betanull(educ=1 2)", "or a list of numbers"),
    ],
)
def test_estat_weakrobust_refuses_what_it_cannot_follow(line, message):
    done = run("iv", WAGES, line)
    assert done.status == 2 and message in " ".join(done.err.split())
