"""Coordinates that keep waters apart where land or the floor's depth does.

The length ``w`` of the shortest path through water need not give a valid covariance. So the detour
``w² - d²``, where ``d`` is the length of the path with no land in the way, is approximated by a
squared Euclidean distance in a few further coordinates. They come from classical scaling: the
leading eigenvectors of the doubly centred detours among some landmarks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse
from scipy.ndimage import distance_transform_edt, map_coordinates
from scipy.sparse.csgraph import dijkstra

from xfpca._core.arrays import Floats, Integers, Mask
from xfpca._core.sites import in_degrees, on_sphere

#: Nodes of the grid, and landmarks. Time grows with the product of the two.
_NODES, _LANDMARKS = 20_000, 100
#: Degrees by which the grid reaches beyond the profiles, so that paths can go round a cape.
_MARGIN = 4.0
#: km. Waters with a longer detour between them, or no path at all, are simply unrelated.
_LONGEST = 3000.0
#: The most coordinates of detour, and the least share of the first one's variance in another.
_MOST, _LEAST_SHARE = 8, 0.02
#: Metres added to the floor's depth before its logarithm is taken, so that the shore is finite.
_SHALLOW = 100.0
#: Where along an edge of the grid there must be water too, or a narrow isthmus would be missed.
_ALONG = (0.25, 0.5, 0.75)


@dataclass(frozen=True, eq=False)
class Waterways:
    """On a regular grid. A node on land has the values of the nearest one in water."""

    #: Degrees, evenly spaced and increasing.
    longitudes: Floats
    latitudes: Floats
    #: (1 + k, latitude, longitude): the logarithm of the floor's depth, then the detours in km.
    coordinates: Floats

    @classmethod
    def around(
        cls, position: Floats, floor: Callable[[Floats, Floats], Floats], least_depth: float
    ) -> Self | None:
        """For profiles at (n, 3) positions; None if there is no water near them.

        ``floor`` gives the depth at longitudes and latitudes. Water is wherever that is more than
        ``least_depth``, or unknown.
        """
        longitude, latitude = in_degrees(position)
        longitudes, latitudes = _axes(longitude, latitude)
        x, y = (each.ravel() for each in np.meshgrid(longitudes, latitudes))
        shape, depth = (len(latitudes), len(longitudes)), floor(x, y)
        dry = depth <= least_depth
        if (dry | np.isnan(depth)).all():
            return None

        a, b = _edges(shape, periodic=bool(np.ptp(longitudes) > 359.99))
        length = np.linalg.norm(on_sphere(x[a], y[a]) - on_sphere(x[b], y[b]), axis=1) + 1e-3
        blocked, eastward = dry[a] | dry[b], (x[b] - x[a] + 180) % 360 - 180
        for share in _ALONG:
            blocked |= floor(x[a] + share * eastward, y[a] + share * (y[b] - y[a])) <= least_depth
        graphs = [
            scipy.sparse.csr_array((length[used], (a[used], b[used])), shape=(len(x), len(x)))
            for used in (~blocked, np.ones(len(a), bool))
        ]

        nearest = _nearest_outside(dry, shape)
        visited = np.round(_indices(longitudes, latitudes, longitude, latitude)).astype(np.intp)
        landmarks = nearest[np.ravel_multi_index(tuple(visited), shape)]
        detours = _scaled(*_detours(graphs[0], graphs[1], landmarks))
        depth = depth[_nearest_outside(dry | np.isnan(depth), shape)]
        coordinates = np.vstack([np.log(depth + _SHALLOW).round(3), detours[:, nearest].round()])
        return cls(longitudes, latitudes, coordinates.reshape(-1, *shape))

    def at(self, position: Floats) -> Floats:
        """(n, 1 + k): bilinear between the nodes, and level beyond the grid's edges."""
        indices = _indices(self.longitudes, self.latitudes, *in_degrees(position))
        return np.column_stack([map_coordinates(own, indices, order=1) for own in self.coordinates])


def _axes(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
    """The grid leaves out the widest gap in longitude, wherever the date line is."""
    ordered = np.sort(longitude)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    west = ordered[(gaps.argmax() + 1) % len(ordered)] - _MARGIN
    width = min(360 - gaps.max() + 2 * _MARGIN, 360)
    south, north = max(latitude.min() - _MARGIN, -90), min(latitude.max() + _MARGIN, 90)
    step = np.sqrt(width * (north - south) / _NODES)
    return (
        np.linspace(west, west + width, round(width / step)),
        np.linspace(south, north, round((north - south) / step)),
    )


def _indices(longitudes: Floats, latitudes: Floats, longitude: Floats, latitude: Floats) -> Floats:
    """(2, n): fractional rows and columns of the grid, held to its edges."""
    middle = longitudes.mean()
    longitude = (longitude - middle + 180) % 360 - 180 + middle
    pairs = (latitude, latitudes), (longitude, longitudes)
    return np.array([np.interp(value, axis, np.arange(len(axis))) for value, axis in pairs])


def _edges(shape: tuple[int, int], periodic: bool) -> tuple[Integers, Integers]:
    """The nodes at each end of the edges that join every node to its eight neighbours."""
    node = np.arange(shape[0] * shape[1]).reshape(shape)
    pairs = [
        (node[:, :-1], node[:, 1:]),
        (node[:-1], node[1:]),
        (node[:-1, :-1], node[1:, 1:]),
        (node[:-1, 1:], node[1:, :-1]),
    ]
    pairs += [(node[:, -1], node[:, 0])] * periodic
    first, second = (np.concatenate([pair[end].ravel() for pair in pairs]) for end in (0, 1))
    return first, second


def _nearest_outside(excluded: Mask, shape: tuple[int, int]) -> Integers:
    """For each node, the nearest one that is not excluded."""
    found = distance_transform_edt(excluded.reshape(shape), None, False, return_indices=True)
    return np.ravel_multi_index(tuple(found), shape).ravel()


def _detours(
    through_water: scipy.sparse.csr_array, direct: scipy.sparse.csr_array, visited: Integers
) -> tuple[Floats, Integers]:
    """Squared detours from each landmark to every node, and the landmarks.

    Each landmark is the visited node that is furthest, through water, from those before it.
    """
    visited = np.unique(visited)
    nearest, landmarks, squares = np.full(len(visited), np.inf), [], []
    for _ in range(min(_LANDMARKS, len(visited))):
        landmarks.append(visited[nearest.argmax()])
        wet, straight = (dijkstra(graph, False, landmarks[-1]) for graph in (through_water, direct))
        squares.append((wet**2 - straight**2).clip(0, _LONGEST**2))
        nearest = np.minimum(nearest, wet[visited])
    return np.array(squares), np.array(landmarks)


def _scaled(squares: Floats, landmarks: Integers) -> Floats:
    """(k, nodes): ``-Λ^(-1/2) V' (squares - their mean) / 2``, by classical scaling."""
    among = squares[:, landmarks]
    centred = among - among.mean(0) - among.mean(1, keepdims=True) + among.mean()
    sizes, axes = np.linalg.eigh(-centred / 2)
    kept = np.flatnonzero(sizes > max(_LEAST_SHARE * sizes[-1], len(landmarks)))[-_MOST:]
    return (axes[:, kept] / np.sqrt(sizes[kept])).T @ (among.mean(1, keepdims=True) - squares) / 2
