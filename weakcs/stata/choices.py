"""weakiv's own options, and the few that weakcs adds."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from weakcs.core import values
from weakcs.core.errors import UsageError, suggestion
from weakcs.core.option import Option
from weakcs.core.spec import Grid, Inference, require_level
from weakcs.stata.syntax import (
    LineOption,
    full_name,
    number,
    numlist,
    take,
    unknown,
    whole_number,
    words,
)
from weakcs.statistics import registry

MOST_LEVELS = 3
# The decimals of a set in a table's cell.
DEFAULT_DECIMALS, MOST_DECIMALS = 3, 15

_INFERENCE = words(
    "null() null1() null2() lm md Levellist() arlevel() jlevel() kjlevel() noci "
    "strong() subset() conditional project() testexog() cuepoint testid EQxtabond2()"
)
GRID = words(
    "usegrid gridpoints() gridmult() gridmin() gridmax() grid() gridlist() points() GRIDLIMits() "
    "grid1() grid2() points1() points2() gridlimits1() gridlimits2()"
)
GRAPH = words("graph() graphxrange() graphopt()")
STORING = words("estadd estadd() ESTUSEwald() ESTSTOREwald() DISPLAYwald digits()")
J_OPTIONS = words("kwt() jlevel() kjlevel()")
_IDLE = words("ci retmat exportmats lmwt() clrsims()")
_JOINT_REGION = "For the joint region of two coefficients, run weakcs iv with --plot FILE."
_BESIDE = (
    "In a terminal, give it as a flag beside the line, as in: weakcs iv DATA LINE --conley lat lon "
    "--cutoff 100. Lines of acreg and ivreg_ss can be given there too."
)
_REFUSED = {
    "cuestrong": "Without it, strong() re-estimates by 2SLS or two-step GMM. Under iid errors, "
    "subset() gives the AR test with LIML.",
    "forcerobust": "Choose robust, or leave it out.",
    **dict.fromkeys(("conley()", "cutoff()", "shares()"), _BESIDE),
    "VERsion": "Run weakcs --version in a terminal, or weakcs, version by itself in Stata.",
    **dict.fromkeys(
        ("project2()", "contouropt()", "surfaceopt()", "CONTOURonly", "SURFACEonly"), _JOINT_REGION
    ),
}
# How to read the argument of an option from the table. Any other kind is text.
_READERS: dict[values.Kind, Callable[[str, str], object]] = {
    values.switch: lambda name, text: True,
    values.whole: whole_number,
    values.real: number,
    values.reals: numlist,
}


def stored_names() -> dict[str, str]:
    """Return each test's name in e(). weakiv's clr is the test that the paper calls CQLR."""
    return {name: registry.test(name).stata_name for name in registry.names()}


def signatures() -> tuple[str, ...]:
    """Return the options that the command takes: weakiv's, the further tests, and theirs."""
    tests = (stored_names()[name] for name in registry.names(weakiv=False))
    read = (option.name + "()" * (option.kind is not values.switch) for option in _read_by_tests())
    return (*_INFERENCE, *tests, *read, *GRID, *GRAPH, *STORING, *_IDLE)


def known_signatures() -> tuple[str, ...]:
    """Return those, and weakiv's options that are refused by name."""
    return (*signatures(), *_REFUSED)


def _read_by_tests() -> list[Option]:
    return [option for option in registry.particular_options() if not option.beside_line]


def refuse(options: Iterable[LineOption], advice: Mapping[str, str]) -> None:
    """Raise UsageError at any option whose signature is a key of `advice`."""
    given = take(options, advice)[0]
    for signature, cure in advice.items():
        if full_name(signature) in given:
            raise UsageError(f"The option {signature.lower()} is not supported. {cure}")


def refuse_after_estimation(others: list[LineOption]) -> None:
    """Raise UsageError at any of these options, which come too late for the estimator."""
    if others:
        error = unknown(others[0], known_signatures(), "weakcs after estimation")
        raise UsageError(f"{error} Options on the model or its variance go to the estimator.")


def named(given: Iterable[str], among: Iterable[str]) -> str:
    """List, for a message, those of the given options that have one of these signatures."""
    spellings = {full_name(signature): signature.lower() for signature in reversed([*among])}
    return ", ".join(spellings[name] for name in given if name in spellings)


@dataclass(frozen=True)
class Choices:
    """weakiv's options as they were given on one command.

    `given` holds each option's argument under its full name. `level` is the default level. A line
    that is not `weakiv`'s may have its own default `tests`.
    """

    given: Mapping[str, str]
    level: float = 95.0
    tests: tuple[str, ...] = ()
    weakiv: bool = True

    @property
    def levels(self) -> tuple[float, ...]:
        """Return the confidence levels. The first is for sets; the others are lines in a graph."""
        return self._levels("levellist", MOST_LEVELS) or (self.level,)

    def digits(self) -> int:
        """Return the number of decimals for the sets that go into a table."""
        if "digits" not in self.given:
            return DEFAULT_DECIMALS
        digits = whole_number("digits", self.given["digits"])
        if not 0 <= digits <= MOST_DECIMALS:
            raise UsageError(f"digits() takes a whole number from 0 to {MOST_DECIMALS}.")
        return digits

    def varlist(self, name: str) -> tuple[str, ...]:
        """Return the varlist in the option of this name, or nothing if it was not given."""
        return (self.given[name],) if name in self.given else ()

    def form(self, *, iid: bool) -> str:
        """Return the form of the tests, lm or md.

        weakiv's default is lm, except that its closed-form sets under iid errors are md.
        """
        closed_form = iid and not self.given.keys() & {"lm", "subset"}
        return "md" if closed_form or "md" in self.given else "lm"

    def residuals(self, *, iid: bool) -> str:
        """Return the residuals from which Sigma is estimated: null or reduced-form."""
        if "lm" in self.given and "md" in self.given:
            raise UsageError("Give the option lm or md, not both.")
        if "subset" in self.given:
            # weakiv names the two forms of this test the other way round.
            return "null" if "md" in self.given else "reduced-form"
        return "null" if self.form(iid=iid) == "lm" else "reduced-form"

    def inference(self, tests: tuple[str, ...] = (), sets: bool = True, **beside: Any) -> Inference:
        """Return the Inference that these options ask for.

        `tests` take the place of weakiv's. `beside` holds other fields of the Inference.
        """
        given, subset = self.given, self.varlist("subset")
        added = tuple(
            name for name in registry.names(weakiv=False) if stored_names()[name] in given
        )
        if tests == ("all",):
            tests = registry.names(main=True) if added else ()
        elif not tests:
            tests = ("ar",) if subset else self.tests or registry.names(weakiv=True)
        for option in _read_by_tests():
            if option.name in given:
                text, read = given[option.name], _READERS.get(option.kind)
                beside[option.name] = option.kind(option, read(option.name, text) if read else text)
        levels = {test: self._levels(f"{test}level", 1) for test in ("ar", "j")}
        levels["kj"] = self._levels("kjlevel", 2)
        if len(levels["kj"]) == 2:
            if "kwt" in given:
                raise UsageError("Two levels in kjlevel() fix the weight on K. Leave out kwt().")
            k, j = levels["kj"]
            levels["kj"], beside["kwt"] = (k * j / 100,), (100 - k) / (200 - k - j)
        inference = Inference(
            tests=tuple(dict.fromkeys(tests + added)),
            level=self.levels[0],
            levels=tuple((test, level[0]) for test, level in levels.items() if level),
            null=self.null(),
            grid=self.grid() if beside.get("method") == "grid" else Grid(),
            sets=sets and "noci" not in given,
            project=self.varlist("project"),
            subset=subset + self.varlist("testexog") if subset else (),
            conditional="conditional" in given,
            testid="testid" in given,
            strong=self.varlist("strong"),
            **beside,
        )
        return registry.checked(inference)

    def grid(self) -> Grid:
        """Return the grid for one coefficient."""
        if "cuepoint" in self.given:
            raise UsageError(
                "A grid is not centred on the CUE here. Leave out cuepoint, and give gridmin() and "
                "gridmax()."
            )
        second = named(self.given, (s for s in GRID if s.endswith("2()")))
        if second:
            raise UsageError(f"A grid has one dimension here. Leave out {second}.")
        limits = self._numbers("gridlimits", "gridlimits1", most=2)
        if len(limits) == 1:
            raise UsageError("gridlimits() takes two numbers, the lower and the upper limit.")
        lower, upper = (self._numbers(name, most=1) for name in ("gridmin", "gridmax"))
        if limits and (lower or upper):
            raise UsageError("Give gridlimits() or gridmin() and gridmax(), not both.")
        points = self._one_of("gridpoints", "points", "points1")
        return Grid(
            points=whole_number(points, self.given[points]) if points else None,
            multiple=next(iter(self._numbers("gridmult", most=1)), None),
            lower=next(iter(lower or limits[:1]), None),
            upper=next(iter(upper or limits[1:]), None),
            values=tuple(sorted(set(self._numbers("gridlist", "grid", "grid1")))),
        )

    def graph(self) -> tuple[str, ...]:
        """Return the tests that graph() names, as e() calls them."""
        tests = tuple(self.given.get("graph", "").lower().split())
        known = ("all", "wald", *stored_names().values())
        for word in tests:
            if word not in known:
                raise UsageError(
                    f"graph() takes {', '.join(known)}, not {word:.40}.{suggestion(word, known)}"
                )
        drawing = named(self.given, GRAPH)
        if drawing and not tests:
            raise UsageError(f"Add graph() to say which tests to draw with {drawing}.")
        return tests

    def graph_range(self) -> tuple[float, ...]:
        """Return the limits in graphxrange(), or nothing if it was not given."""
        limits = self._numbers("graphxrange", most=2)
        if limits and not limits[0] < limits[-1]:
            raise UsageError("graphxrange() takes two numbers, the lower first.")
        return limits

    def notes(self) -> list[str]:
        """Return notes on the options that have no effect on the sets."""
        idle = named(self.given, _IDLE)
        notes = [f"Accepted, with no effect on the results: {idle}."] if idle else []
        if len(self.levels) > 1:
            notes.append(f"Of the levels given, the sets use the first, {self.levels[0]:g}%.")
        return notes

    def _one_of(self, *names: str) -> str | None:
        """Which of several spellings of one option was given."""
        present = [name for name in names if name in self.given]
        if len(present) > 1:
            raise UsageError(f"Give {present[0]}() or {present[1]}(), not both.")
        return present[0] if present else None

    def _numbers(self, *names: str, **limit: int) -> tuple[float, ...]:
        name = self._one_of(*names)
        return numlist(name, self.given[name], **limit) if name else ()

    def _levels(self, name: str, most: int) -> tuple[float, ...]:
        spelling = name.removesuffix("list")
        levels = numlist(spelling, self.given[name], most) if name in self.given else ()
        for level in levels:
            require_level(level, f"{spelling}()")
        return levels

    def null(self) -> tuple[float, ...]:
        """Return the tested values."""
        self._one_of("null", "null2")
        first, second = self._numbers("null", "null1"), self._numbers("null2", most=1)
        return (first or (0.0,)) + second if second else first


def read_choices(
    options: list[LineOption], level: float = 95.0
) -> tuple[Choices, list[LineOption]]:
    """Return weakiv's options, and those that are left for the estimator."""
    refuse(options, _REFUSED)
    given, others = take(options, signatures())
    return Choices(given, level), others
