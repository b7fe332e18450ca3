"""The lines under a table on a dynamic panel's own estimate."""

from weakcs.core.notation import counted, number
from weakcs.core.results import Result
from weakcs.report.figures import p_text

# The further coefficients are usually those of the periods.
CONTROLS_SHOWN = 8


def dynamic_words(result: Result) -> list[str]:
    """Write what xtabond2 prints of a dynamic panel: counts, other coefficients and Hansen's J."""
    fit = result.dynamic
    if fit is None:
        return []
    lines = [
        f"The line's {fit.estimator}: {fit.observations:,} observations, "
        f"{counted(fit.instruments, 'instrument')} for {fit.panels:,} panels"
    ]
    others = [each for each in fit.coefficients if each.name not in result.origin.x]
    shown = [f"{c.name} {number(c.b, gap=c.se)} (s.e. {number(c.se)})" for c in others]
    if others:
        more = f", and {len(others) - CONTROLS_SHOWN} more in JSON" * bool(shown[CONTROLS_SHOWN:])
        lines.append(f"Its other coefficients: {', '.join(shown[:CONTROLS_SHOWN])}{more}")
    if fit.hansen:
        test = f"{fit.hansen.statistic:.2f}, chi2({fit.hansen.df})"
        lines.append(f"Its Hansen J: {test}, p-value {p_text(fit.hansen.p_value)}")
    return lines
