"""The weights between places that are near each other, in blocks that a k-d tree finds."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from weakcs.core import options as opt
from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import blocks
from weakcs.core.errors import DataError, UnavailableError
from weakcs.covariance.distances import SpatialKernel
from weakcs.covariance.kernels import MAX_PAIRS

# A block has the weights of at most this many places that lie together, with those around them.
TILE = 64
# Blocks are kept up to this many bytes. Any others are computed again for each sum.
MAX_HELD = 2**29
# One sum over this many distances takes about two minutes.
MAX_DISTANCES = 2 * 10**10

# Some places, some others, and the weights between the two.
Block = tuple[Ints, Ints, np.ndarray]


class Neighbours:
    """The symmetric matrix K of the weights between distinct pairs of a place and a period.

    `periods` ascend, and `lags` gives the factor on the weight at each gap in time that has any.
    """

    def __init__(
        self, places: Floats, periods: Ints, kernel: SpatialKernel, lags: Mapping[int, float]
    ) -> None:
        from scipy.spatial import cKDTree

        self._places, self._kernel, self._lags = places, kernel, lags
        self.count = len(places)
        times, starts = np.unique(periods, return_index=True)
        parts = np.split(places[:, 2:], starts[1:])
        self._trees = {
            time: (start, cKDTree(part, leafsize=TILE))
            for time, start, part in zip(times.tolist(), starts.tolist(), parts, strict=True)
        }

    def times(self, values: Floats, *, squared: bool = False) -> Floats:
        """Multiply K, or the matrix of its squares, by a matrix with a row for each place."""
        result = np.zeros_like(values)
        for rows, others, weights in self._blocks():
            dense = np.square(weights, dtype=float) if squared else np.asarray(weights, float)
            result[rows] += dense @ values[others]
            if others is not rows:
                result[others] += dense.T @ values[rows]
        return result

    def form(self, values: Floats) -> Floats:
        """Compute values' K values."""
        half = np.zeros((values.shape[1],) * 2)
        for rows, others, weights in self._blocks():
            part = values[rows].T @ (np.asarray(weights, float) @ values.take(others, axis=0))
            half += part / 2 if others is rows else part
        return half + half.T

    def sparse(self) -> Any:
        """Form K as a sparse matrix. Raise UnavailableError if it has too many entries."""
        from scipy import sparse

        found, pairs = [], 0
        for rows, others, weights in self._blocks():
            i, j = np.nonzero(weights)
            pairs += len(i)
            require_few_pairs(pairs)
            found.append((weights[i, j] * (0.5 if others is rows else 1.0), rows[i], others[j]))
        values, first, second = map(np.concatenate, zip(*found, strict=True))
        half = sparse.csr_array((values, (first, second)), shape=(self.count, self.count))
        return half + half.T

    def _blocks(self) -> Iterator[Block]:
        """Yield each pair in one order, but in both within a block whose two sides are the same."""
        held, rest = self._held
        yield from held
        for tile in rest:
            yield from self._blocks_of(*tile)

    @cached_property
    def _held(self) -> tuple[list[Block], list[tuple[int, Ints]]]:
        """The blocks that fit in memory, and the tiles of the others."""
        held: list[Block] = []
        tiles, room = self._tiles(), MAX_HELD
        for done, tile in enumerate(tiles):
            if room < 0:
                self._require_few_distances(tiles[done:])
                return held, tiles[done:]
            for block in self._blocks_of(*tile):
                held.append(block)
                room -= block[1].nbytes + block[2].nbytes
        return held, []

    def _tiles(self) -> list[tuple[int, Ints]]:
        """List the leaves of each period's tree, with that period."""
        tiles = []
        for time, (start, tree) in self._trees.items():
            nodes = [tree.tree]
            while nodes:
                node = nodes.pop()
                if node.lesser is None:
                    tiles.append((time, start + node.indices))
                else:
                    nodes += [node.greater, node.lesser]
        return tiles

    @cached_property
    def _tile_numbers(self) -> Ints:
        numbers = np.empty(self.count, np.intp)
        for number, (_, rows) in enumerate(self._tiles()):
            numbers[rows] = number
        return numbers

    def _ball(self, rows: Ints) -> tuple[Floats, float]:
        """Return the centre and the radius of a ball that holds every neighbour of these places."""
        points = self._places[rows, 2:]
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return centre, float(np.linalg.norm(points - centre, axis=1).max()) + self._kernel.reach

    def _later(self, time: int) -> Iterator[tuple[int, int, Any]]:
        """Yield each lag that leads to a period of the data, with its first place and its tree."""
        return ((lag, *self._trees[time + lag]) for lag in self._lags if time + lag in self._trees)

    def _blocks_of(self, time: int, rows: Ints) -> Iterator[Block]:
        own, (centre, radius) = self._places[rows], self._ball(rows)
        yield rows, rows, self._kernel.weights(own, own)
        for lag, start, tree in self._later(time):
            near = start + np.array(tree.query_ball_point(centre, radius), np.intp)
            near = near[self._tile_numbers[near] > self._tile_numbers[rows[0]]]
            for part in blocks(len(near)):
                weights = self._kernel.weights(own, self._places[near[part]])
                yield rows, near[part], weights * self._lags[lag] if lag else weights

    def _require_few_distances(self, tiles: list[tuple[int, Ints]]) -> None:
        count = 0.0
        for time, rows in tiles:
            ball = self._ball(rows)
            for lag, _, tree in self._later(time):
                near = tree.query_ball_point(*ball, return_length=True)
                count += len(rows) * int(near) * (1.0 if lag else 0.5)
            if count > MAX_DISTANCES:
                raise DataError(
                    f"Over {MAX_DISTANCES:,} pairs of places lie in or near the cutoff, which is "
                    f"past the limit. Lower {opt.cutoff}, or round the coordinates so that close "
                    "rows share a place."
                )


def require_few_pairs(pairs: float) -> None:
    """Raise UnavailableError if the adjusted test cannot hold the weights of so many pairs."""
    if pairs > MAX_PAIRS:
        raise UnavailableError(
            f"The adjusted test takes at most {MAX_PAIRS:,} pairs within the cutoff. Use a smaller "
            f"one, or AR with {opt.residuals('null')}."
        )
