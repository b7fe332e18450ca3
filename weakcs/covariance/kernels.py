"""ivreg2's kernels: the weight of the autocovariance at each lag."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from weakcs.core.arrays import Floats, Ints
from weakcs.core.errors import UnavailableError, UsageError, suggestion

# The pairs of rows that a sparse matrix of weights may hold, and that it holds without any cut.
MAX_PAIRS, WHOLE_PAIRS = 2**24, 2**16
# The quadratic spectral kernel is below 0.003 from here on, and Daniell's below 0.04.
TAIL_BANDWIDTHS = 8


def _parzen(u: Floats) -> Floats:
    return np.where(u <= 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)


def _quadratic_spectral(u: Floats) -> Floats:
    angle = 6 * np.pi / 5 * u
    square = angle**2
    # The closed form cancels near zero; below 0.1 this series is good to 1e-14.
    series = 1 - square / 10 * (1 - square / 28 * (1 - square / 54))
    return np.where(angle < 0.1, series, 3 * (np.sin(angle) / angle - np.cos(angle)) / square)


_SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "Bartlett": lambda u: 1 - u,
    "Parzen": _parzen,
    "truncated": np.ones_like,
    "Tukey-Hanning": lambda u: 0.5 + 0.5 * np.cos(np.pi * u),
    "Tukey-Hamming": lambda u: 0.54 + 0.46 * np.cos(np.pi * u),
    "quadratic spectral": _quadratic_spectral,
    "Daniell": np.sinc,
}
# Those of ivreg2 and of ivregress, in lower case and without hyphens or spaces.
_SPELLINGS = {
    "Bartlett": "bartlett bar nwest neweywest nw",
    "Parzen": "parzen par gallant",
    "truncated": "truncated tru",
    "Tukey-Hanning": "tukeyhanning thann",
    "Tukey-Hamming": "tukeyhamming thamm",
    "quadratic spectral": "quadraticspectral qua qs andrews",
    "Daniell": "daniell danielle dan",
}


@dataclass(frozen=True)
class Kernel:
    """The bandwidth is a whole number, unless the kernel gives weight to every lag."""

    name: str
    bandwidth: float

    def __str__(self) -> str:
        return f"{self.name} kernel, bandwidth {self.bandwidth:.15g}"

    @property
    def last_lag(self) -> int | None:
        """The last lag with any weight; None if all have some."""
        if self.name in ("quadratic spectral", "Daniell"):
            return None
        return int(self.bandwidth) - (self.name not in ("truncated", "Tukey-Hamming"))

    @property
    def semidefinite(self) -> bool:
        """Whether the estimate can never hold a negative variance."""
        return self.name not in ("truncated", "Tukey-Hanning", "Tukey-Hamming")

    def as_semidefinite(self) -> "Kernel":
        """Return this kernel if it is semidefinite, and else Bartlett's with the same lags."""
        return self if self.semidefinite else Kernel("Bartlett", (self.last_lag or 0) + 1)

    def weights(self, lags: Ints) -> Floats:
        """Compute the weights of lags from 1 to `last_lag`."""
        return _SHAPES[self.name](lags / self.bandwidth)


def weight_matrix(periods: Ints, panels: Ints | None, kernel: Kernel) -> Any:
    """Build the sparse matrix of the kernel's weight on each pair of rows of one panel.

    A kernel that never ends is cut at TAIL_BANDWIDTHS if the pairs would be too many otherwise.
    """
    from scipy import sparse

    count, reach = len(periods), kernel.last_lag
    panels = np.zeros(count, dtype=np.intp) if panels is None else panels
    if reach is None:
        is_short = np.square(np.bincount(panels), dtype=float).sum() <= WHOLE_PAIRS
        reach = int(np.ptp(periods) if is_short else TAIL_BANDWIDTHS * kernel.bandwidth)
    order = np.lexsort((periods, panels))
    times, series = periods[order].astype(np.int64), panels[order]
    found = [(order, order, np.full(count, 0.5))]
    for offset in range(1, count):
        lags = times[offset:] - times[:-offset]
        near = np.flatnonzero((lags <= reach) & (series[offset:] == series[:-offset]))
        if not len(near):
            break
        if offset * len(near) > MAX_PAIRS:
            raise UnavailableError(
                f"The adjusted test takes at most {MAX_PAIRS:,} pairs of rows within the "
                "bandwidth. Use a smaller one, or AR."
            )
        found.append((order[near + offset], order[near], kernel.weights(lags[near])))
    later, earlier, weights = map(np.concatenate, zip(*found, strict=True))
    half = sparse.csr_array((weights, (later, earlier)), shape=(count, count))
    return half + half.T


def kernel_name(spelling: str | None) -> str:
    """Return the name of the kernel that a spelling stands for; by default Bartlett's."""
    if spelling is None:
        return "Bartlett"
    word = re.sub(r"[\s_-]", "", spelling.casefold())
    for name, spellings in _SPELLINGS.items():
        if word in spellings.split():
            return name
    choices = [name.lower().replace(" ", "-") for name in _SHAPES]
    advice = f"Choose from {', '.join(choices)}."
    if word in ("tent", "ten"):
        raise UsageError(
            f"The tent kernel is not offered: ivreg2's weights for it grow with the lag. {advice}"
        )
    raise UsageError(f"There is no kernel {spelling!r}. {advice}{suggestion(spelling, choices)}")
