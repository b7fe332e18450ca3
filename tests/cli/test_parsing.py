import re
import shlex

import pytest

from benchmarks import option_reference
from tests.support.cli import FIXTURES, run
from weakcs import request
from weakcs.cli import iv_by_flags as linear
from weakcs.cli.commands import summaries


@pytest.fixture
def parse(monkeypatch, tmp_path):
    """The specification that a command line makes, in a folder with the files d.csv and z2."""
    monkeypatch.chdir(tmp_path)
    for name in ("d.csv", "z2"):
        (tmp_path / name).touch()
    specs = []
    monkeypatch.setattr(linear, "answer", lambda spec, *outputs: specs.append(spec))

    def parse(line):
        done = run(*shlex.split(line))
        assert (done.status, done.err) == (0, "")
        return specs.pop()

    return parse


@pytest.mark.parametrize(
    "line",
    [
        "d.csv --y y --x x --z z1 z2",
        "d.csv --z z1 --y y --z z2 --x x",
        "d.csv --z=z1 z2 --x=x --y=y",
        "--z z1 z2 --x x --y y d.csv",
        "--y y --x x --z z1 z2 d.csv",
        "--y y --z z1 --z z2 --x x d.csv",
        "--y y --x x --z z1 z2 -- d.csv",
    ],
)
def test_lists_and_the_data_file_may_come_in_any_order(parse, line):
    spec = parse(f"ar {line}")
    assert (spec.source.path, spec.model.x, spec.model.z) == ("d.csv", ("x",), ("z1", "z2"))


def test_the_data_file_is_not_guessed_when_two_lists_end_in_files(parse):
    done = run(*["ar", "--y", "y", "--z", "z1", "z2", "--x", "x", "d.csv"])
    assert done.status == 2
    assert "Put its name first" in done.err


def test_standard_input_may_end_a_list(parse):
    spec = parse("ar --y y --x x --z z1 -")
    assert (spec.source.path, spec.model.z) == ("-", ("z1",))


@pytest.mark.parametrize("null", ["-1 -2e-1", "-1,-.2", "'-1 -0.2'", "-1 --null=-0.2"])
def test_the_null_takes_negative_numbers(parse, null):
    assert parse(f"ar --null {null} absent.json").inference.null == (-1, -0.2)


def test_a_value_may_begin_with_a_dash(parse):
    spec = parse("ar d.csv --y y --x x --z z --if '-w>0' --method grid --gridmin -2 --gridmax -1")
    assert (spec.model.condition, spec.inference.grid.lower) == ("-w>0", -2)


@pytest.mark.parametrize(
    ("command", "tests"), [("all", ()), ("all --test ar lm,j", ("ar", "lm", "j")), ("kj", ("kj",))]
)
def test_the_command_chooses_the_tests(parse, command, tests):
    assert parse(f"{command} -- m.json").inference.tests == tests


def test_every_option_has_a_flag():
    assert {option.name for option in request.LINEAR} <= {
        parameter.name for parameter in linear.test_command("all").params
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ar d --level 90 --level=95", "--level is given 2 times"),
        ("ar d --if a --if b", "--if is given 2 times"),
        ("ar d --y --x x", "--y needs a value"),
        ("ar d --y y --x x --z", "--z needs a value"),
        ("ar d --y a b --x x --z z", "--y takes one value"),
        ("ar d --if w '>' 0", "Put quotes around"),
        ("ar d --null zero", "'zero' is not a number"),
        ("ar d --null nan", "--null must be a finite number"),
        ("ar d --dkraay 1.5", "not a valid integer"),
        ("ar d --robust=no", "does not take a value"),
        ("ar d --robsut", "--robust"),
        ("ar d -y y", "--y"),
        ("ar d --seed 1", "--seed applies only to"),
        ("ar d --gridpoints 9", "only to --method grid"),
        ("ar d --format jsno", "Did you mean json?"),
        ("ar --y y --x x --z z", "Missing argument 'DATA'"),
        ("compare d --plot p.png", "--plot"),
        ("cqrl d", "Did you mean cqlr?"),
        ("", "Commands:"),
    ],
)
def test_a_wrong_call_has_status_2(line, message):
    done = run(*shlex.split(line))
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.mark.parametrize("command", [[], *([name] for name in summaries())])
def test_every_help_fits_the_screen(command):
    done = run(*command, "--help")
    assert (done.status, done.err) == (0, "")
    assert done.out.startswith(" ".join(["Usage: weakcs", *command]))
    assert max(map(len, done.out.splitlines())) <= 80


def test_the_reference_page_names_every_flag():
    page = (FIXTURES.parent / "docs" / "options.md").read_text(encoding="utf-8")
    assert {flag.name for flag in linear.test_command("all").params} - set(
        re.findall(r"^`--(\w+)", re.sub(r"(?<=\w)-", "_", page), re.M)
    ) == {"data"}


def test_the_reference_page_is_current():
    written = option_reference.PAGE.read_text(encoding="utf-8")
    assert written == option_reference.page(), "Run: make options"
