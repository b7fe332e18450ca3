"""Confidence sets that stay valid under weak identification.

Start with `iv` for a linear model, or `gmm` for moment conditions.
The names in `__all__` are the public interface. Every submodule is internal.
"""

__version__ = "0.3.0"

# Not taken from typing, whose import would lengthen the time in which Ctrl-C prints a traceback.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from weakcs.api.linear import iv
    from weakcs.api.moment_conditions import gmm, moment_conditions
    from weakcs.api.reduced_forms import confidence_set, p_value, reduced_form
    from weakcs.api.result import Result
    from weakcs.api.table import table
    from weakcs.core.errors import DataError, NumericalError, UsageError, WeakcsError
    from weakcs.core.moments import Moments
    from weakcs.core.notes import ValidityWarning
    from weakcs.core.sets import ConfidenceSet

__all__ = [
    "ConfidenceSet",
    "DataError",
    "Moments",
    "NumericalError",
    "Result",
    "UsageError",
    "ValidityWarning",
    "WeakcsError",
    "confidence_set",
    "gmm",
    "iv",
    "moment_conditions",
    "p_value",
    "reduced_form",
    "table",
]

# Names are imported on first use, so that `weakcs --help` does not wait for numpy.
_MODULES = {
    "ConfidenceSet": "core.sets",
    "Moments": "core.moments",
    "Result": "api.result",
    "ValidityWarning": "core.notes",
    "iv": "api.linear",
    "table": "api.table",
    **dict.fromkeys(("gmm", "moment_conditions"), "api.moment_conditions"),
    **dict.fromkeys(("confidence_set", "p_value", "reduced_form"), "api.reduced_forms"),
    **dict.fromkeys(("DataError", "NumericalError", "UsageError", "WeakcsError"), "core.errors"),
}


def __getattr__(name: str) -> "Any":
    from importlib import import_module

    if name not in _MODULES:
        raise AttributeError(f"module 'weakcs' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"weakcs.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
