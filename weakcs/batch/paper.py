"""A table for a paper, with a column for each case."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

from weakcs.batch.cases import Case
from weakcs.batch.indicators import indicator_rows
from weakcs.batch.paper_notes import cautions_on, numbered, paper_notes
from weakcs.batch.reported import (
    labeller,
    reported,
    set_title,
    sets_of,
    shown_outcomes,
    shows_ujive,
)
from weakcs.batch.sheets import FAILED
from weakcs.batch.style import Style
from weakcs.core.estimates import Coefficient
from weakcs.core.results import Outcome, Result
from weakcs.core.sets import ConfidenceSet
from weakcs.report import words
from weakcs.report.contents import first_stage_figures
from weakcs.report.digits import decimals_for, estimate_texts, fixed, rounded_pieces
from weakcs.report.figures import P_DECIMALS, p_text, probability_text
from weakcs.report.sheet import DAGGER, Entry, Row, Sheet, Span
from weakcs.report.wald import walds

# With more instruments than this, a paper gives their F and not each coefficient.
MOST_INSTRUMENTS = 8
# A cell holds at most this many pieces of a set. Past that it has their hull, which it says.
MOST_PIECES = 4

# The kinds of figure at the foot of the table, in order. No variable has such a name.
_FIGURES = _STRENGTH, _VALIDITY, _DF, _MEAN, _COUNTS = (" F", " J", " df", " mean", " N")

# One column's entries. A key is the variable that a row belongs to, and then that row's label.
Cells = dict[tuple[str, str], Entry]
Label = Callable[[str], str]


def paper(title: str, cases: Sequence[Case], style: Style) -> Sheet:
    """Return the sheet: 2SLS with its sets, the chosen panels, and the figures of each sample."""
    results = [case.result for case in cases]
    label = labeller(results, style)

    def rows(cells: Callable[[Result], Cells]) -> list[Row]:
        return _rows([cells(result) if result else {} for result in results], label)

    main = rows(lambda result: _estimates(result, style.digits))
    if any(case.error for case in cases):
        main.insert(0, ["", *(FAILED if case.error else "" for case in cases)])
    estimators = dict.fromkeys(_estimator(result) for result in results if result)
    panels = [(", ".join(estimators), main)]
    for panel in style.panels:
        for name, coefficients in _panels(panel, results, label).items():
            panels.append(
                (name, _rows([_cells(each, style.digits) for each in coefficients], label))
            )
    panels = [(name, body) for name, body in panels if body]
    subtitles = [f"Panel {chr(ord('A') + i)}: {name}" for i, (name, _) in enumerate(panels)]
    below = [*indicator_rows(results, style, label), *rows(lambda r: _figures(r, style.digits))]
    spans, head = _head(cases, label)
    return Sheet(
        title,
        "l" + "c" * len(cases),
        head,
        [*(body for _, body in panels), below],
        paper_notes(numbered(cases), label),
        spans,
        [*(subtitles if len(panels) > 1 else [""] * len(panels)), ""],
        typeset=True,
    )


def _head(cases: Sequence[Case], label: Label) -> tuple[list[list[Span]], Row]:
    """Return the rows of headings, outcomes and names, and then the columns' numbers."""
    outcomes = [label(c.result.origin.y or "") if c.result else "" for c in cases]
    if len(set(outcomes) - {""}) == 1:
        outcomes = [f"Dependent variable: {max(outcomes)}"] * len(cases)
    headings = [case.heading for case in cases]
    names = [_name(case, number) for number, case in enumerate(cases, 1)]
    horizons = ["" if case.horizon is None else f"h = {case.horizon}" for case in cases]
    # The layer with the wider groups goes on top.
    layers = sorted([outcomes, headings], key=lambda layer: len(list(groupby(layer))))
    layers += [names] * (names != outcomes) + [horizons]
    spans = []
    for depth, layer in enumerate(layers):
        # A heading ends where any heading above it does.
        runs = groupby(zip(*layers[: depth + 1], strict=True))
        row = [(texts[-1], len(list(run))) for texts, run in runs]
        spans += [[("", 1), *row]] * any(layer)
    return spans, ["", *(f"({number})" for number in range(1, len(cases) + 1))]


def _name(case: Case, number: int) -> str:
    """Return a case's own name with its by-group, unless it is only a number or the outcome."""
    outcome = case.result.origin.y if case.result else None
    unnamed = case.name == outcome or re.fullmatch(r"\(\d+\)", case.name)
    name = "" if unnamed else case.name.removesuffix(f" ({number})")
    return ", ".join(
        filter(None, [name, *(f"{key} = {value}" for key, value in case.group.items())])
    )


def _rows(columns: Sequence[Mapping[tuple[str, str], Entry]], label: Label) -> list[Row]:
    """Align the columns' entries. A variable's rows stay together, whichever column brings them."""
    keys = list(dict.fromkeys(key for cells in columns for key in cells))
    owners = list(dict.fromkeys([*_FIGURES, *(variable for variable, _ in keys if variable), ""]))
    keys.sort(key=lambda key: owners.index(key[0]))
    names: dict[str, Label] = {"b": label, "se": lambda variable: ""}
    return [
        [
            names[row](variable) if row in names else row,
            *(c.get((variable, row), "") for c in columns),
        ]
        for variable, row in keys
    ]


def _estimator(result: Result) -> str:
    if shows_ujive(result):
        return words.label("ujive")
    return "CUE" if result.kind == "gmm" else words.estimator(result)


def _cells(coefficients: Sequence[Coefficient], digits: int) -> Cells:
    """Write each estimate, with its standard error below it."""
    cells: Cells = {}
    for each in coefficients:
        b, se = estimate_texts(each.b, each.se, digits)
        cells |= {(each.name, "b"): (b,), (each.name, "se"): (f"({se})",)}
    return cells


def _estimates(result: Result, digits: int) -> Cells:
    """Write each coefficient's estimate, standard error and sets."""
    if result.kind == "gmm":
        cue = zip(result.parameters, (result.estimate and result.estimate.cue) or (), strict=False)
        cells: Cells = {(name, "b"): (fixed(b, decimals_for(b, digits)),) for name, b in cue}
    elif shows_ujive(result):
        assert result.ujive is not None
        cells = _cells([result.ujive], digits)
    else:
        cells = _cells([Coefficient(w.name, w.estimate, w.se) for w in walds(result)], digits)
    for outcome in shown_outcomes(result):
        row, sets = set_title(outcome), sets_of(result, outcome)
        mark = DAGGER * bool(cautions_on(result, outcome))
        for name, null in zip(result.parameters, result.null, strict=True):
            if name in sets:
                *first, last = _set_phrases(sets[name], digits, null)
                cells[name, row] = (*first, last + mark)
            elif len(result.parameters) == 1 and outcome.unavailable:
                cells[name, row] = "n/a"
        if not sets and outcome.evaluation:
            cells["", _p_value_row(result, outcome)] = (p_text(outcome.evaluation.p_value) + mark,)
    return cells


def _p_value_row(result: Result, outcome: Outcome) -> str:
    kind = "Robust" if outcome.stands_for else words.label(outcome.test)
    return f"{kind}{' joint' * (len(result.parameters) > 1)} p-value"


def _set_phrases(found: ConfidenceSet, digits: int, null: float) -> list[str]:
    """Write a set with a phrase for each piece."""
    first, *rest = rounded_pieces(found, digits, null) or ["empty"]
    if len(rest) < MOST_PIECES:
        return [first, *(f"U {piece}" for piece in rest)]
    assert found.hull is not None
    hull = rounded_pieces(ConfidenceSet((found.hull,)), digits, null)
    return [f"{len(rest) + 1} pieces in", *hull]


def _panels(
    panel: str, results: Sequence[Result | None], label: Label
) -> dict[str, list[Sequence[Coefficient]]]:
    """Return, under the title of each panel of this kind, the coefficients of each column."""
    found: dict[str, list[Sequence[Coefficient]]] = {}
    for place, result in enumerate(results):
        # Least squares on a dynamic panel's stacked rows is nothing that a paper would show.
        if result is None or result.regressions is None or result.dynamic:
            continue
        regressions, x = result.regressions, result.origin.x
        if panel == "ols":
            own = {"OLS": regressions.ols}
        elif result.k > MOST_INSTRUMENTS:
            own = {}
        elif panel == "reduced-form":
            own = {"Reduced form": regressions.reduced_form}
        else:
            stages = zip(x, regressions.first_stages, strict=False)
            instruments = result.origin.instruments
            own = {f"First stage for {label(n)}": c for n, c in stages if n not in instruments}
        for title, coefficients in own.items():
            found.setdefault(title, [()] * len(results))[place] = coefficients
    if panel == "first-stage" and len(found) == 1:
        return {"First stage": next(iter(found.values()))}
    return found


def _figures(result: Result, digits: int) -> Cells:
    """Write the strength of the instruments, the outcome's mean and the size of the sample."""
    first = first_stage_figures(result)
    if result.k == 1:
        first.pop("Effective F", None)
    cells: Cells = {(_STRENGTH, name): figure for name, figure in first.items()}
    regressions, outcome = result.regressions, reported(result)
    if regressions and regressions.overidentification:
        test = regressions.overidentification
        decimals = min(max(digits, 2), P_DECIMALS)
        cells[_VALIDITY, f"{test.name} p-value"] = (probability_text(test.p_value, decimals),)
    if outcome and outcome.details.get("hc"):
        df = outcome.details["effective_df"]
        cells[_DF, "Effective degrees of freedom"] = (f"{df:.1f}",)
    if regressions:
        mean = regressions.outcome_mean
        cells[_MEAN, "Mean of outcome"] = (fixed(mean, decimals_for(mean, digits)),)
    own = outcome.details if outcome and shows_ujive(result) else {}
    n, k = own.get("n", result.origin.n), own.get("k", result.k)
    if result.dynamic:
        n, k = result.dynamic.observations, result.dynamic.instruments
        cells[_COUNTS, "Panels"] = f"{result.dynamic.panels:,}"
    if result.k > MOST_INSTRUMENTS or result.dynamic:
        cells[_COUNTS, "Instruments"] = f"{k:,}"
    if n is not None:
        cells[_COUNTS, "Observations"] = f"{n:,}"
    if result.counts.effective_shocks:
        cells[_COUNTS, "Effective shocks"] = f"{result.counts.effective_shocks:,.1f}"
    if result.counts.clusters:
        cells[_COUNTS, "Clusters"] = " and ".join(f"{n:,}" for n in result.counts.clusters)
    return cells
