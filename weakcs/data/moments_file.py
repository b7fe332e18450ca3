"""The moments file: a reduced form as JSON.

docs/cli.md#the-moments-file defines the format, and
docs/internals/methods.md#the-keys-of-a-moments-file has its further keys.
"""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

from weakcs.core.errors import DataError
from weakcs.core.estimates import (
    Coefficient,
    Counts,
    Estimate,
    FirstStage,
    Overidentification,
    Regressions,
)
from weakcs.core.moments import Moments, Origin, Qualifiers
from weakcs.core.notes import caution, is_caution

VERSION_KEY = "weakcs_moments"
VERSION = 1
CONSERVATIVE_KEY = "conservative_Sigma"

T = TypeVar("T")


@dataclass(frozen=True)
class ReducedForm:
    """The moments, with the conventional figures that only the data could give."""

    moments: Moments
    estimate: Estimate | None = None
    first_stage: FirstStage | None = None
    counts: Counts = field(default_factory=Counts)
    regressions: Regressions | None = None


def moments_text(reduced: ReducedForm) -> str:
    """The file's text, with a line for each row of a matrix. Every double reads back exactly."""
    moments, estimate, first = reduced.moments, reduced.estimate, reduced.first_stage
    origin = moments.origin
    header = {VERSION_KEY: VERSION, **asdict(origin), **asdict(moments.qualifiers)}
    header["shift"] = moments.qualifiers.shift or None
    header["keeps_negative"] = moments.qualifiers.keeps_negative or None
    header["x"] = origin.x[0] if origin.x else None
    conservative = moments._conservative
    # A reader that knows no conservative Sigma must not print that it used one.
    apart = conservative.origin.notes if conservative else ()
    header["notes"] = notes = tuple(note for note in origin.notes if note not in apart)
    if not all(is_caution(note) for note in notes):
        header["cautions"] = [i for i, note in enumerate(notes) if is_caution(note)]
    matrices = {"R": moments.R, "Sigma": moments.Sigma}
    if conservative is not None:
        header["conservative_notes"] = apart
        header["conservative_defect"] = conservative.qualifiers.defect
        matrices[CONSERVATIVE_KEY] = conservative.Sigma
    if estimate is not None:
        header["estimate"] = {
            "tsls": _first(estimate.tsls),
            "variance": _first(estimate.covariance[0]),
            "liml": _first(estimate.liml),
            "cue": _first(estimate.cue),
        }
    if first is not None:
        header["first_stage"] = {
            "f": _finite(first.f),
            "effective_f": _finite(first.effective_f),
            "critical_values": {bias: _finite(value) for bias, value in first.critical_values},
        }
    if reduced.regressions is not None:
        header["regressions"] = _regressions_object(reduced.regressions)
    if reduced.counts != Counts():
        header["counts"] = counts = asdict(reduced.counts)
        if counts["effective_shocks"] is None:
            del counts["effective_shocks"]
    entries = [
        f' "{key}": {json.dumps(value, allow_nan=False)}'
        for key, value in header.items()
        if value not in (None, ())
    ]
    for key, matrix in matrices.items():
        rows = ",\n".join(f"  {json.dumps(row.tolist())}" for row in matrix)
        entries.append(f' "{key}": [\n{rows}\n ]')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def read_moments(content: bytes, label: str) -> ReducedForm:
    """The reduced form in a file's bytes. `label` names the file in messages."""
    try:
        return _reduced_form(_document(content))
    except DataError as error:
        raise DataError(f"{label}: {error}") from None


def _regressions_object(found: Regressions) -> dict[str, Any]:
    parts = {
        "ols": found.ols,
        "first_stage": found.first_stages[0],
        "reduced_form": found.reduced_form,
    }
    test = found.overidentification
    return {
        **{
            key: {
                each.name: {"b": _finite(each.b), "se": _finite(each.se)} for each in coefficients
            }
            for key, coefficients in parts.items()
        },
        "overidentification": test and asdict(test),
        "outcome_mean": _finite(found.outcome_mean),
    }


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _first(values: tuple[float, ...] | None) -> float | None:
    return _finite(values[0]) if values else None


def _document(content: bytes) -> dict[str, Any]:
    try:
        # Whole numbers are read as doubles, so that none is too long to convert.
        document = json.loads(content, object_pairs_hook=_unique, parse_int=float)
    except json.JSONDecodeError as error:
        raise DataError(
            f"This is not valid JSON ({error.msg}: line {error.lineno}, column {error.colno}). "
            "Mend the file, or write it again with weakcs moments."
        ) from None
    except UnicodeError:
        raise DataError("This is not UTF-8 text. Save it as UTF-8.") from None
    except RecursionError:
        raise DataError("The JSON is nested too deeply for a moments file.") from None
    if not isinstance(document, dict):
        raise DataError('A moments file is one JSON object, with the keys "R" and "Sigma".')
    return document


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise DataError(f"The key {key!r:.60} appears twice. Keep one.")
        found[key] = value
    return found


def _reduced_form(document: dict[str, Any]) -> ReducedForm:
    version = _strict(document, VERSION_KEY, _count, "a whole number")
    if version is not None and version > VERSION:
        raise DataError(
            f"The file has format {version}, and this weakcs reads up to {VERSION}. Upgrade weakcs."
        )
    R, Sigma = _matrix(document, "R"), _matrix(document, "Sigma")
    # In a file that weakcs did not write, keys such as "shift" may mean anything.
    own = document if version is not None else {}
    x, instruments = _list(document.get("x"), _text), _list(document.get("instruments"), _text)
    origin = Origin(
        y=_text(document.get("y")),
        x=x if len(x) == 1 else (),
        instruments=instruments if len(instruments) == len(R) else (),
        n=_count(document.get("n")) or None,
        variance=_text(document.get("variance")),
        residuals=_text(own.get("residuals")),
        notes=_notes(document.get("notes"), own.get("cautions")),
        model=_text(own.get("model")),
    )
    qualifiers = Qualifiers(
        shift=_strict(own, "shift", _real, "a finite number") or 0.0,
        rescale=_strict(own, "rescale", _positive, "a positive number"),
        defect=_strict(own, "defect", _text, "a text"),
        keeps_negative=own.get("keeps_negative") is True,
    )
    stray = [key for key in ("shift", "rescale") if version is None and document.get(key)]
    if stray:
        raise DataError(
            f'"{stray[0]}" would change the results, but the file has no "{VERSION_KEY}". '
            f'Add "{VERSION_KEY}": {VERSION} if weakcs wrote it; otherwise rename that key.'
        )
    conservative = _conservative(own, R, qualifiers)
    if conservative:
        origin = replace(origin, notes=(*origin.notes, *conservative.origin.notes))
    return ReducedForm(
        Moments(R, Sigma, origin=origin, qualifiers=qualifiers, _conservative=conservative),
        _estimate(_object(own, "estimate")),
        _first_stage(_object(own, "first_stage")),
        _counts(_object(own, "counts")),
        _regressions(_object(own, "regressions")),
    )


def _notes(notes: object, cautions: object) -> tuple[str, ...]:
    """If the file does not say which notes bear on validity, any of them may."""
    marked = set(_list(cautions, _count))
    return tuple(
        caution(note) if i in marked or not isinstance(cautions, list) else note
        for i, note in enumerate(_list(notes, _text))
    )


def _conservative(
    document: dict[str, Any], R: list[list[float]], qualifiers: Qualifiers
) -> Moments | None:
    if document.get(CONSERVATIVE_KEY) is None:
        return None
    if qualifiers.defect is None:
        raise DataError(
            f'"{CONSERVATIVE_KEY}" stands in for a Sigma that has a "defect", and the file names '
            "none. Write the file again with weakcs moments."
        )
    notes = _notes(document.get("conservative_notes"), None) or (
        caution(f'Where Sigma is not positive definite, the tests use "{CONSERVATIVE_KEY}".'),
    )
    own = replace(qualifiers, defect=_strict(document, "conservative_defect", _text, "a text"))
    Sigma = _matrix(document, CONSERVATIVE_KEY)
    try:
        return Moments(R, Sigma, origin=Origin(notes=notes), qualifiers=own)
    except DataError as error:
        raise DataError(f'With "{CONSERVATIVE_KEY}": {error}') from None


def _matrix(document: dict[str, Any], key: str) -> list[list[float]]:
    if key not in document:
        near = [name for name in document if name.strip().casefold() == key.casefold()]
        raise DataError(
            f'There is no key "{key}". A moments file needs "R" (k x 2) and "Sigma" (2k x 2k).'
            + (f' Rename "{near[0]}".' if near else "")
        )
    rows = document[key]
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise DataError(
            f"{key} has the wrong shape: give a list of rows, such as [[1, 2], [3, 4]]."
        )
    for index, row in enumerate(rows, 1):
        kinds = set(map(type, row))
        if list in kinds:
            raise DataError(f"{key} has the wrong shape: its row {index} holds lists, not numbers.")
        if kinds - {float}:
            raise DataError(f"Row {index} of {key} holds a value that is missing or not a number.")
    return rows


def _estimate(found: dict[str, Any]) -> Estimate | None:
    if not found:
        return None
    tsls, variance = _real(found.get("tsls")), _positive(found.get("variance"))
    liml, cue = _real(found.get("liml")), _real(found.get("cue"))
    return Estimate(
        tsls=(math.nan if tsls is None else tsls,),
        covariance=((variance or math.nan,),),
        liml=None if liml is None else (liml,),
        cue=None if cue is None else (cue,),
    )


def _first_stage(found: dict[str, Any]) -> FirstStage | None:
    if not found:
        return None
    critical = tuple(
        (int(bias), value)
        for bias, value in _object(found, "critical_values").items()
        if bias.isdecimal() and len(bias) <= len("100") and _positive(value)
    )
    return FirstStage(_real(found.get("f")), _real(found.get("effective_f")), critical)


def _regressions(found: dict[str, Any]) -> Regressions | None:
    def figure(holder: dict[str, Any], key: str) -> float:
        value = _real(holder.get(key))
        return math.nan if value is None else value

    def coefficients(key: str) -> tuple[Coefficient, ...]:
        each = {_text(name) or "": _object(found[key], name) for name in _object(found, key)}
        return tuple(Coefficient(n, figure(own, "b"), figure(own, "se")) for n, own in each.items())

    ols, stated = coefficients("ols"), _object(found, "overidentification")
    if len(ols) != 1:
        return None
    name, df, test = _text(stated.get("name")), _count(stated.get("df")), None
    if name and df:
        test = Overidentification(name, figure(stated, "statistic"), df, figure(stated, "p_value"))
    first_stage, reduced_form = coefficients("first_stage"), coefficients("reduced_form")
    return Regressions(ols, (first_stage,), reduced_form, test, figure(found, "outcome_mean"))


def _counts(found: dict[str, Any]) -> Counts:
    return Counts(
        missing=_count(found.get("missing")) or 0,
        singletons=_count(found.get("singletons")) or 0,
        clusters=_list(found.get("clusters"), _count),
        panels=_count(found.get("panels")),
        absorbed=_count(found.get("absorbed")) or 0,
        regressors=_count(found.get("regressors")) or 0,
        collinear=_list(found.get("collinear"), _text),
        effective_shocks=_positive(found.get("effective_shocks")),
    )


def _strict(
    document: dict[str, Any], key: str, convert: Callable[[object], T | None], wanted: str
) -> T | None:
    """A key that changes results. The others only describe, and count as absent if malformed."""
    value = convert(document.get(key))
    if value is None and document.get(key) is not None:
        raise DataError(f'"{key}" must be {wanted}. Write the file again with weakcs moments.')
    return value


def _object(document: dict[str, Any], key: str) -> dict[str, Any]:
    value = document.get(key)
    return value if isinstance(value, dict) else {}


def _list(value: object, convert: Callable[[object], T | None]) -> tuple[T, ...]:
    items = map(convert, value if isinstance(value, list) else [value])
    return tuple(item for item in items if item is not None)


def _text(value: object) -> str | None:
    # JSON can spell half of a surrogate pair, which no output could encode.
    return value.encode(errors="replace").decode() if isinstance(value, str) and value else None


def _real(value: object) -> float | None:
    return _finite(value) if isinstance(value, float) else None


def _positive(value: object) -> float | None:
    number = _real(value)
    return number if number is not None and number > 0 else None


def _count(value: object) -> int | None:
    number = _real(value)
    return int(number) if number is not None and number >= 0 and number.is_integer() else None
