"""The list of tests. Commands, help, Stata's names and the table's rows all follow from it.

It imports no test until one is used, so that the help starts quickly.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from weakcs.core import options as opt
from weakcs.core.doors import current_door
from weakcs.core.errors import UsageError
from weakcs.core.option import Option
from weakcs.core.spec import Inference
from weakcs.core.values import unknown_choice

if TYPE_CHECKING:
    from weakcs.statistics.problem import Test


@dataclass(frozen=True)
class Listing:
    """The test is `TEST` in `module`, by default the file of its name beside this one.

    `reads` holds the options that only some tests use. The command `all` gives the `main` tests.
    A Stata line gives those of `weakiv`, and any other is an option there, under its `stata_name`.
    A `scalar` test is defined only where the model has one coefficient to test. One for
    `many` instruments needs no Sigma, so the limits that Sigma sets do not bind it. Under iid
    errors, a `likelihood` test is the same with either kind of residuals. A test that is
    `projected` gives a set for each of several coefficients. One that needs the `rows` cannot use a
    moments file.
    """

    name: str
    summary: str
    reads: tuple[Option, ...] = ()
    main: bool = False
    module: str | None = None
    weakiv: bool = False
    scalar: bool = False
    many: bool = False
    likelihood: bool = False
    projected: bool = False
    rows: bool = False

    @property
    def simulated(self) -> bool:
        return opt.draws in self.reads


_SIMULATION = (opt.seed, opt.draws, opt.tolerance, opt.degree)
_BOOTSTRAP = (opt.seed, opt.draws, opt.weighttype)

LISTINGS = [
    Listing("ar", "Anderson-Rubin test; exact set.", main=True, weakiv=True, projected=True),
    Listing("lm", "Kleibergen's score (K) test; exact set.", main=True, weakiv=True),
    Listing(
        "cqlr",
        "Conditional quasi-LR test (weakiv's CLR); exact set.",
        main=True,
        weakiv=True,
        likelihood=True,
    ),
    Listing(
        "clr",
        "Conditional LR test; set with a stated error.",
        _SIMULATION,
        main=True,
        scalar=True,
        likelihood=True,
    ),
    Listing(
        "cil",
        "Conditional integrated-likelihood test; stated error.",
        _SIMULATION,
        main=True,
        scalar=True,
        likelihood=True,
    ),
    Listing("j", "Overidentification test at the null; exact set.", weakiv=True),
    Listing("kj", "LM and J combined; exact set.", (opt.kwt,), weakiv=True),
    Listing(
        "adj",
        "AR with a leave-out variance, for small samples; exact set.",
        (opt.hc,),
        projected=True,
        rows=True,
    ),
    Listing("wild", "Wild bootstrap AR test; exact set for its draws.", _BOOTSTRAP, rows=True),
    Listing(
        "lc",
        "Andrews' two-step set and distortion cutoff; exact set.",
        (opt.gammalevel, opt.lcweight),
        scalar=True,
    ),
    Listing(
        "auto",
        "The one test and set to report, chosen from the design.",
        (*_BOOTSTRAP, opt.hc),
        main=True,
        projected=True,
        rows=True,
    ),
    Listing("jar", "Jackknife AR test, for many instruments; exact set.", many=True),
    Listing("jlm", "Jackknife LM test, for many instruments; exact set.", many=True),
    Listing(
        "ujive", "UJIVE and its test, for judges within cells; exact set.", (opt.hc,), many=True
    ),
    Listing("tf", "The tF interval, for one instrument; exact set.", scalar=True),
]


def names(**traits: bool) -> tuple[str, ...]:
    """Of all the tests, or of those with these traits, as in names(main=True, simulated=False)."""
    return tuple(
        each.name
        for each in LISTINGS
        if all(getattr(each, trait) == wanted for trait, wanted in traits.items())
    )


def exact_defaults() -> tuple[str, ...]:
    """The default tests wherever simulation would be slow or is not defined."""
    return names(main=True, simulated=False)


def listing(name: str) -> Listing:
    for each in LISTINGS:
        if each.name == name:
            return each
    raise unknown_choice("The test", name, names())


def test(name: str) -> "Test":
    module = listing(name).module or f"weakcs.statistics.{name}"
    return _imported(module).TEST


# A simulation asks for one test many times, and importing again is not free.
_imported = cache(import_module)


def spelled(name: str) -> str:
    """The test, for a message. In a Stata line, CLR would be taken for weakiv's."""
    is_option = current_door().line and not listing(name).weakiv
    return test(name).stata_name if is_option else test(name).label


def particular_options() -> tuple[Option, ...]:
    """Those that only some tests read."""
    return tuple(dict.fromkeys(option for each in LISTINGS for option in each.reads))


def checked(inference: Inference) -> Inference:
    """Refuses an unknown test, and an option that none of the tests would use."""
    default = exact_defaults() if inference.compared else names(main=True)
    chosen = [listing(name) for name in inference.tests or default]
    read = {option for each in chosen for option in each.reads}
    if inference.method == "exact":
        # A test that interpolates a simulated p-value is then replaced by an exact one, or refused.
        read = {o for each in chosen if opt.tolerance not in each.reads for o in each.reads}
    if inference.method == "grid":
        read.discard(opt.degree)
    if inference.method == "chebyshev" or inference.compared:
        read |= {opt.tolerance, opt.degree}
    for option in particular_options():
        if option not in read and getattr(inference, option.name) is not None:
            users = [spelled(each.name) for each in LISTINGS if option in each.reads]
            if option in (opt.tolerance, opt.degree):
                users.append(opt.method("chebyshev"))
            *others, last = users
            listed = f"{', '.join(others)} and {last}" if others else last
            raise UsageError(f"{option} applies only to {listed}; here it would do nothing.")
    return inference
