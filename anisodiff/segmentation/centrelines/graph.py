"""A skeleton as paths between junctions, without the spurs and tiny loops of a rough wall."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
from numpy.typing import NDArray

from anisodiff.core.arrays import FloatArray
from anisodiff.segmentation.voxel_lists import Voxels

Path = list[int]  # the numbers of its voxels; the first and the last are junctions or free ends

_SHORTEST = 2.0  # voxels by which a branch must stand out of the vessel that it leaves
_DIP = 0.05  # of the dimmer vessel's value; more than a lumen varies over a few voxels
_DETOUR = 8  # paths; the search ends here, so that it does not cross the whole tree
_SMALLEST_GAP = 1.5  # voxels; the radius of the narrowest opening that a true loop runs around


@dataclass(frozen=True)
class Skeleton:
    """Its voxels, with their places and depths in mm, and their values in the image.

    `voxel` is the side of a cube that has a voxel's volume.
    """

    voxels: Voxels
    places: NDArray[np.float64]
    depths: NDArray[np.float64]
    values: FloatArray
    voxel: float


def paths_of(skeleton: Skeleton) -> list[Path]:
    graph = _Graph(skeleton)
    for path in _walked(_neighbours(skeleton.voxels)):
        graph.add(path)
    waiting = set(graph.at)
    while waiting:
        waiting = {other for node in sorted(waiting) for other in graph.tidied(node)}
    return [path for path in graph.paths.values() if not graph.is_speck(path)]


def _neighbours(voxels: Voxels) -> list[list[int]]:
    from scipy.spatial import KDTree

    found: list[list[int]] = [[] for _ in voxels.T]
    for one, other in sorted(KDTree(voxels.T).query_pairs(1, p=np.inf)):
        found[one].append(other)
        found[other].append(one)
    return found


def _walked(neighbours: list[list[int]]) -> Iterator[Path]:
    """The paths between voxels that do not have two neighbours, and then the closed rings."""
    walked: set[tuple[int, int]] = set()
    for start in sorted(range(len(neighbours)), key=lambda voxel: len(neighbours[voxel]) == 2):
        for second in neighbours[start]:
            if (start, second) in walked:
                continue
            path = [start, second]
            while path[-1] != start and len(beside := neighbours[path[-1]]) == 2:
                path.append(beside[beside[0] == path[-2]])
            walked.update(pairwise(path), pairwise(reversed(path)))
            yield path


class _Graph:
    def __init__(self, skeleton: Skeleton) -> None:
        self._places: list[list[float]] = skeleton.places.tolist()
        self._depths: list[float] = skeleton.depths.tolist()
        self._values: list[float] = skeleton.values.tolist()
        self._voxel = skeleton.voxel
        self.paths: dict[int, Path] = {}
        self._lengths: dict[int, float] = {}
        self._shapes: dict[int, tuple[float, float]] = {}
        self.at: defaultdict[int, list[int]] = defaultdict(list)  # a loop is listed twice
        self._keys = count()

    def add(self, path: Path) -> None:
        key = next(self._keys)
        self.paths[key], self._lengths[key] = path, self._length(path)
        self._shapes[key] = self._shape(path, self._lengths[key])
        self.at[path[0]].append(key)
        self.at[path[-1]].append(key)

    def tidied(self, node: int) -> list[int]:
        """Make one change at a junction if it needs one. Returns the nodes to look at again."""
        keys = sorted(set(self.at[node]), key=lambda key: (self._lengths[key], key))
        if len(keys) == len(self.at[node]) == 2:
            one, other = (self._removed(key, node) for key in keys)
            self.add(one[::-1] + other[1:])
            return [one[-1], other[-1]]
        if len(self.at[node]) < 3:
            return []
        for key in keys:
            if self._is_needless(key, node):
                return [node, self._removed(key, node)[-1]]
        for key in keys:
            if self._is_within_junction(key):
                return self._contracted(key)
        return []

    def is_speck(self, path: Path) -> bool:
        """Whether a path is all that a blob leaves: alone, and no longer than it is wide."""
        is_alone = len({*self.at[path[0]], *self.at[path[-1]]}) == 1
        widest = max(self._depths[voxel] for voxel in path)
        return is_alone and self._length(path) < max(widest, _SHORTEST * self._voxel)

    def _is_needless(self, key: int, node: int) -> bool:
        """Whether a path is a spur, or closes a loop around a pinhole or by a mere touch."""
        far, depth = self._far_end(key, node), self._depths[node]
        if len(self.at[far]) == 1:
            # As the crow flies, since a path of voxels zigzags.
            tip, length = self._depths[far], math.dist(self._places[node], self._places[far])
            is_stub = length < max(depth, tip) + self._voxel
            return is_stub or length + tip - depth < max(depth, _SHORTEST * self._voxel)
        return self._circles_pinhole(key) or (self._is_touch(key) and self._has_detour(key))

    def _circles_pinhole(self, key: int) -> bool:
        """Whether a path is the thinnest of a loop that has next to no opening."""
        thickness, rim = self._shapes[key]
        start, goal = self.paths[key][0], self.paths[key][-1]
        longest = 2 * math.pi * (thickness + _SMALLEST_GAP * self._voxel)
        waiting, seen = [(rim, start)], set()
        while waiting and waiting[0][0] < longest:
            so_far, node = heapq.heappop(waiting)
            if node == goal:
                return True
            if node not in seen:
                seen.add(node)
                for other in self.at[node]:
                    if other != key and self._shapes[other][0] >= thickness:
                        way = (so_far + self._shapes[other][1], self._far_end(other, node))
                        heapq.heappush(waiting, way)
        return False

    def _is_touch(self, key: int) -> bool:
        """Whether a path only crosses the walls of two vessels, and the dark line between them."""
        first, *between, last = self.paths[key]
        walls = self._depths[first] + self._depths[last] + _SHORTEST * self._voxel
        dimmer = min(self._values[first], self._values[last])
        is_dark = (self._values[voxel] < dimmer - _DIP * abs(dimmer) for voxel in between)
        return self._lengths[key] < walls and any(is_dark)

    def _has_detour(self, key: int) -> bool:
        """Whether a few other paths lead from one end of a path to the other."""
        seen = front = {self.paths[key][0]}
        for _ in range(_DETOUR):
            ways = ((other, node) for node in front for other in self.at[node] if other != key)
            front = {self._far_end(other, node) for other, node in ways} - seen
            seen = seen | front
        return self.paths[key][-1] in seen

    def _is_within_junction(self, key: int) -> bool:
        """Whether a path joins two junctions that lie in each other's inscribed ball."""
        first, last = self.paths[key][0], self.paths[key][-1]
        if first == last or min(len(self.at[first]), len(self.at[last])) < 3:
            return False
        is_touching = len(self.paths[key]) == 2
        return is_touching or self._lengths[key] < min(self._depths[first], self._depths[last])

    def _contracted(self, key: int) -> list[int]:
        """Make one junction of a path's two, at the deeper one."""
        kept = max(self.paths[key][0], self.paths[key][-1], key=self._depths.__getitem__)
        bridge, touched = self._removed(key, kept), [kept]
        while self.at[bridge[-1]]:
            path = self._removed(self.at[bridge[-1]][0], bridge[-1])
            self.add(bridge + path[1:])
            touched.append(path[-1])
        return touched

    def _removed(self, key: int, start: int) -> Path:
        """Take a path out, and give it from the end `start`."""
        path = self.paths.pop(key)
        del self._lengths[key], self._shapes[key]
        self.at[path[0]].remove(key)
        self.at[path[-1]].remove(key)
        return path if path[0] == start else path[::-1]

    def _far_end(self, key: int, node: int) -> int:
        path = self.paths[key]
        return path[-1] if path[0] == node else path[0]

    def _length(self, path: Path) -> float:
        return sum(math.dist(self._places[a], self._places[b]) for a, b in pairwise(path))

    def _shape(self, path: Path, length: float) -> tuple[float, float]:
        """A path's least depth, and its length less what leads in to an axis or out from one."""
        depths = [self._depths[voxel] for voxel in path]
        least = min(depths)
        return least, max(length - (depths[0] - least) - (depths[-1] - least), 0)
