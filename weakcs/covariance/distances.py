"""The distances of a Conley variance, in kilometres, and the kernels that weight them."""

import math
from dataclasses import dataclass

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats
from weakcs.core.errors import DataError
from weakcs.core.sample import Column

EARTH_RADIUS = 6371.0
# Kilometres for each radian. acreg and fixest take a degree to be 111 km, the latter with this pi.
_RADII = {"haversine": EARTH_RADIUS, "acreg": 111 * 180 / math.pi, "fixest": 111 * 180 / 3.14159}
# On a grid many distances equal the cutoff but for rounding. They count as within it.
TIE = 1e-10


def places(latitude: Column, longitude: Column) -> Floats:
    """Return each row's place: latitude, longitude, and the point on the unit sphere.

    One place has one set of values, whichever way its longitude is written. Raise DataError for
    coordinates that cannot be degrees.
    """
    _require_degrees(latitude, longitude)
    north, east = latitude.values + 0.0, longitude.values + 0.0
    east = np.where(east > 180, east - 360, np.where(east <= -180, east + 360, east))
    east[np.abs(north) == 90] = 0.0
    phi, lam = np.radians(north), np.radians(east)
    point = np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)
    return np.column_stack([north, east, *point])


def _require_degrees(latitude: Column, longitude: Column) -> None:
    north, east = (float(c.values[np.abs(c.values).argmax()]) for c in (latitude, longitude))
    cure = "Give degrees, and make any code for an unknown place a missing value."
    if abs(north) > 90:
        if abs(east) <= 90 and abs(north) <= 360:
            cure = f"The two may be swapped: the latitude, perhaps {longitude.name}, comes first."
        raise DataError(
            f"The latitude {latitude.name} reaches {north:g}, beyond 90 degrees. {cure}"
        )
    if abs(east) > 360:
        raise DataError(
            f"The longitude {longitude.name} reaches {east:g}, beyond 360 degrees. {cure}"
        )


@dataclass(frozen=True)
class SpatialKernel:
    """The weight of two places: 1 within the `cutoff`, or if `tapered` 1 - distance / cutoff."""

    cutoff: float
    tapered: bool
    distance: str

    def __str__(self) -> str:
        shape = "Bartlett" if self.tapered else "uniform"
        formula = "" if self.distance == opt.distance.choices[0] else f", {self.distance} distance"
        return f"{shape} kernel, {self.cutoff:g} km{formula}"

    @property
    def reach(self) -> float:
        """A bound on the chord, on the unit sphere, between two places that have any weight."""
        angle = self.cutoff / _RADII[self.distance] * (1 + 2 * TIE)
        # Near a pole, the way along a parallel and then a meridian is this much longer at most.
        return min(angle * (math.sqrt(2) if self.distance == "acreg" else 1), 2.0) + 1e-15

    def weights(self, first: Floats, second: Floats) -> np.ndarray:
        """Compute the weights between two lists of `places`. A uniform kernel gives booleans."""
        if self.distance != "haversine":
            return self.paired(first[:, None], second)
        from scipy.spatial.distance import cdist

        return self._of_chords(cdist(first[:, 2:], second[:, 2:], "sqeuclidean"))

    def paired(self, first: Floats, second: Floats) -> np.ndarray:
        """Compute the weight of each place with its partner in a list that broadcasts with it."""
        if self.distance == "haversine":
            return self._of_chords(np.square(first[..., 2:] - second[..., 2:]).sum(axis=-1))
        north, east = first[..., 0] - second[..., 0], np.abs(first[..., 1] - second[..., 1])
        # Across the date line, the shorter way.
        east = np.minimum(east, 360 - east)
        phi, other = np.radians(first[..., 0]), np.radians(second[..., 0])
        if self.distance == "fixest":
            mean = np.cos(phi / 2) * np.cos(other / 2) - np.sin(phi / 2) * np.sin(other / 2)
            return self._of_degrees(north, mean * east)
        # acreg measures at the first place's latitude, so each pair has two weights.
        there, back = (self._of_degrees(north, np.cos(each) * east) for each in (phi, other))
        return np.add(there, back, dtype=float) / 2

    def _of_chords(self, squares: Floats) -> np.ndarray:
        angle = self.cutoff / EARTH_RADIUS
        if self.tapered:
            halves = np.arcsin(np.minimum(np.sqrt(squares) / 2, 1.0))
            return np.maximum(1 - halves * (2 / angle), 0.0)
        return squares <= (2 * math.sin(min(angle, math.pi) / 2) * (1 + TIE)) ** 2

    def _of_degrees(self, north: Floats, east: Floats) -> np.ndarray:
        cutoff, squares = math.degrees(self.cutoff / _RADII[self.distance]), north**2 + east**2
        if self.tapered:
            return np.maximum(1 - np.sqrt(squares) / cutoff, 0.0)
        return squares <= (cutoff * (1 + TIE)) ** 2
