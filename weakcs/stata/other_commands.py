"""Other commands for weak instruments, with their options and defaults put in weakiv's terms."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.spec import Model
from weakcs.core.values import require_choice
from weakcs.data.table import Table, shown
from weakcs.data.varlists.parser import parse_varlist
from weakcs.stata.abbreviations import FullNames
from weakcs.stata.choices import Choices, known_signatures, named, refuse, refuse_after_estimation
from weakcs.stata.do_file import one_command
from weakcs.stata.syntax import (
    MAX_LENGTH,
    LineOption,
    command_and_options,
    commands_only,
    full_name,
    take,
    take_all,
    words,
)

_POSTESTIMATION = re.compile(
    r"[;\n][ \t]*+(?:\. )?"
    r"(?:(?:qui|cap|noi)[a-z]*+[ \t:]++|_?eststo(?:[ \t]++\w++)?[ \t]*+:[ \t]*+){0,3}"
    r"(?=(rivtest|weakiv|weakcs|estat[ \t]++weakrobust)[ \t\r]*+(?:[,;\n]|\Z))"
)
ESTAT = "estat weakrobust"
_ONE_REGRESSOR = "LC is given for one endogenous regressor. For several, write a weakiv line."


@dataclass(frozen=True)
class Postestimation:
    """A command, such as `weakiv, level(90)`, that takes its model from the one before it."""

    name: str
    options: list[LineOption]


@dataclass
class Translation:
    """A line's options as weakiv or ivreg2 would take them, and the tests that it asks for.

    `nulls` are those that were given by the regressor's name.
    """

    options: list[LineOption]
    tests: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    weakiv: bool = False
    nulls: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class OtherCommand:
    """How to translate the options of one command.

    `renamed` maps signatures to our options' names. `rules` reads those in `special`. `implied`
    holds the options that the command has without being asked. One that is `closed` takes no
    options of an estimator. One of its `methods`, if it has any, follows its name.
    """

    renamed: Mapping[str, str]
    special: tuple[str, ...]
    implied: tuple[str, ...]
    rules: Callable[[Translation, Mapping[str, str], str | None], None]
    closed: bool = False
    methods: tuple[str, ...] = ()


def _rivtest(found: Translation, given: Mapping[str, str], method: str | None) -> None:
    found.notes.append(
        "As in rivtest, the tests have the md form. CQLR is its CLR. K-J is its LM-J, with the "
        "two sizes raised slightly so that together they have the stated level."
    )
    if "ci" not in given:
        found.options.append(LineOption("noci"))
        found.notes.append("As in rivtest, there are no sets without the option ci.")


def _estat_weakrobust(found: Translation, given: Mapping[str, str], method: str | None) -> None:
    asked = tuple(test for name, test in (("ar", "ar"), ("clr", "cqlr")) if name in given)
    found.tests = asked or ("ar", "cqlr")
    found.notes.append(
        f"As in {ESTAT}, the tests have the md form. CQLR is its CLR, which Stata may simulate."
    )
    if "betanull" in given:
        nulls = re.sub(r"\s*=\s*", "=", re.sub(r",\s*copy\s*$", "", given["betanull"])).split()
        named_nulls = [each.rpartition("=")[::2] for each in nulls if "=" in each]
        found.nulls = dict(named_nulls)
        if named_nulls and len(found.nulls) < len(nulls):
            raise UsageError("betanull() takes name=# once for a regressor, or a list of numbers.")
        found.options += [LineOption("null", " ".join(nulls))] * (not named_nulls)
    if given.keys() & {"reps", "rseed"}:
        found.notes.append("Nothing is simulated here, so reps() and rseed() change nothing.")
    if take(found.options, ["SMall"])[0]:
        found.notes.append(f"Under small, {ESTAT} refers AR to the F distribution, and not chi2.")
    if "ci" not in given:
        found.options.append(LineOption("noci"))
        found.notes.append(f"As in {ESTAT}, there are no sets without the option ci.")


def with_nulls(
    choices: Choices, nulls: Mapping[str, str], model: Model, names: FullNames, table: Table
) -> Choices:
    """Put named nulls in the regressors' order. As in estat weakrobust, any other is zero."""
    if model.dynamic:
        raise UsageError("After xtabond2, give the nulls as a list of numbers, without names.")
    if "null" in choices.given:
        raise UsageError("Give betanull() or null(), not both.")
    values = {each.key: "0" for each in parse_varlist(model.x, table, opt.x)}
    for name, value in nulls.items():
        keys = [each.key for each in parse_varlist([names.varlist(name)], table, "betanull()")]
        if len(keys) != 1 or keys[0] not in values:
            raise UsageError(
                f"betanull() names {shown(name)}, which is not among {' '.join(model.x)}. Name "
                "those, or give a list of numbers."
            )
        values[keys[0]] = value
    return replace(choices, given={**choices.given, "null": " ".join(values.values())})


def _condivreg(found: Translation, given: Mapping[str, str], method: str | None) -> None:
    if {"liml", "2sls"} <= given.keys():
        raise UsageError("Give the option liml or 2sls, not both.")
    if ("nocons" in given) != ("noinstcons" in given):
        raise UsageError(
            "Give nocons and noinstcons together for a model with no constant. To make the "
            "constant an excluded instrument, also list a column of ones among the instruments."
        )
    found.options += [LineOption("noconstant")] * ("nocons" in given)
    found.options += [LineOption("liml")] * ("liml" in given)
    found.tests = (*(test for test in ("ar", "lm") if test in given), "cqlr")
    found.notes.append(
        "As in condivreg, the errors are taken as homoskedastic, so CQLR is its conditional LR."
    )
    if "nocons" not in given:
        found.notes.append(
            "condivreg counts the constant twice in its variance's degrees of freedom. Here it "
            "counts once, so the sets are slightly smaller."
        )
    if "interval" in given:
        found.notes.append(
            "Each set is given whole. With interval, condivreg shows only its outermost ends."
        )


# twostepweakiv's names for our tests. Its LC and K have the efficient weight.
_TWO_STEP_TESTS = {
    "ar": "ar",
    "k": "lm",
    "clr": "cqlr",
    "j": "j",
    "kj": "kj",
    "lc": "lc",
    "lc_2sls": "lc",
    "k_2sls": None,
}


def _twostepweakiv(found: Translation, given: Mapping[str, str], method: str | None) -> None:
    refuse(found.options, dict.fromkeys(("ptestlist()", "project()"), _ONE_REGRESSOR))
    default = "k lc ar" if method in ("md2s", "cue") else "k_2sls lc_2sls ar"
    listed = words(given.get("citestlist", default).lower())
    for word in listed:
        require_choice("A test in citestlist()", word, tuple(_TWO_STEP_TESTS))
    if ("lc" in listed) == ("lc_2sls" in listed):
        raise UsageError("As in twostepweakiv, citestlist() needs lc or lc_2sls, and not both.")
    found.tests = tuple(filter(None, (_TWO_STEP_TESTS[word] for word in listed)))
    found.options.append(LineOption("lcweight", "efficient" if "lc" in listed else "2sls"))
    if not take(found.options, ("CLuster()", "vce()", "bw()", "kernel()", "dkraay()"))[0]:
        found.options.append(LineOption("robust"))
    found.notes.append(
        "As in twostepweakiv, the tests have the md form and are robust by default. It simulates "
        "LC's constants and reads the cutoff off its grid, so its figures differ slightly."
    )
    if "k_2sls" in listed:
        found.notes.append("K_2sls has no row. It is LC with lc_2sls and gammalevel(0).")
    if {"k", "clr"} & set(listed):
        found.notes.append("LM is twostepweakiv's K, and CQLR its CLR.")
    if method != "2sls":
        found.notes.append(
            f"The estimator {method} only chooses the default tests. The table's Wald is that of "
            "2SLS, and the cutoff refers to the interval that its own note gives."
        )
    if "testlist" in given:
        found.notes.append("As in twostepweakiv, testlist() has no effect; use citestlist().")


def _manyweakivtest(found: Translation, given: Mapping[str, str], method: str | None) -> None:
    found.tests = ("jar",)
    found.notes.append(
        "manyweakivtest rounds the critical value to 1.64, so its set differs slightly. It also "
        "ignores if, in and weights, which are followed here."
    )


COMMANDS = {
    "rivtest": OtherCommand({"lmwt()": "kwt"}, ("ci",), ("md",), _rivtest),
    ESTAT: OtherCommand(
        {}, words("ar clr ci betanull() reps() rseed()"), ("md",), _estat_weakrobust
    ),
    "condivreg": OtherCommand(
        {"test()": "null"},
        words("nocons noinstcons liml 2sls ar lm interval"),
        ("md", "small"),
        _condivreg,
        closed=True,
    ),
    "twostepweakiv": OtherCommand(
        {},
        words("citestlist() testlist()"),
        ("md",),
        _twostepweakiv,
        methods=words("2sls liml md2s cue"),
    ),
    "manyweakivtest": OtherCommand(
        {"NOConstant": "noconstant"}, (), ("md", "robust"), _manyweakivtest, closed=True
    ),
}


def without_model(name: str) -> UsageError:
    """Return the refusal of a postestimation command that stands alone."""
    example = "ci" if name in COMMANDS else "level(90)"
    return UsageError(
        f"{name} takes its model from the command before it. Give both, as in: "
        f'"ivregress 2sls y w (x = z), vce(robust); {name}, {example}".'
    )


def split_postestimation(line: str) -> tuple[str, Postestimation | None]:
    """Return the estimation command, and any command for weak instruments that follows it."""
    found = _POSTESTIMATION.search(commands_only(line[:MAX_LENGTH]))
    if not found:
        return line, None
    name = " ".join(found[1].split())
    first, rest = line[: found.start() + 1], line[found.end() :]
    if not commands_only(one_command(first)[0]).strip():
        # Only comments stand before it, so it is the first command itself.
        return line, None
    if _POSTESTIMATION.search(commands_only(rest[:MAX_LENGTH])):
        raise UsageError(f"Give one command after the estimator: leave out what follows {name}.")
    command, options = command_and_options(one_command(rest)[0])
    if command.split() != name.split():
        raise UsageError(f"Only a comma and options may follow {name}.")
    return first, Postestimation(name, options)


def require_estimation(model: str, weakiv: str | None, after: Postestimation | None) -> None:
    """Raise UsageError if the first command has no model, or is weakiv with another after it."""
    if weakiv and not model:
        raise without_model(weakiv)
    if weakiv and after and after.name != "rivtest":
        raise UsageError(f"{after.name} cannot follow {weakiv}. Give one of the two.")


def translate(
    name: str | None, method: str | None, options: list[LineOption], after: Postestimation | None
) -> Translation:
    """Return the options in weakiv's terms. `name` is the line's command, unless that is weakiv."""
    notes = []
    if after is not None:
        if name is not None:
            raise UsageError(f"{after.name} cannot follow {name}. Give one of the two.")
        if after.name == ESTAT:
            take_all(after.options, [*COMMANDS[ESTAT].special, *known_signatures()], ESTAT)
        elif after.name != "rivtest":
            refuse_after_estimation(take(after.options, known_signatures())[1])
        # An estimator has these two for its own table.
        shown, options = take(options, ["Level()", "noci"])
        notes += [
            f"As in Stata, the {named([each], ['Level()', 'noci'])} of the estimator does not "
            f"carry over to {after.name}."
            for each in shown
        ]
        name, options = after.name, options + after.options
    if name not in COMMANDS:
        return Translation(options, notes=notes, weakiv=True)
    command = COMMANDS[name]
    own = [*command.renamed, *command.special]
    given, others = take(options, own)
    refuse(others, {"lm": f"The tests of {name} have the md form. Write the line for weakiv."})
    if command.closed:
        take_all(others, [*own, *known_signatures()], f"weakcs or {name}")
    for signature, ours in command.renamed.items():
        argument = given.get(full_name(signature))
        if argument is not None:
            others.append(LineOption(ours, argument if signature.endswith("()") else None))
    found = Translation([*others, *map(LineOption, command.implied)], notes=notes)
    command.rules(found, given, method)
    return found
