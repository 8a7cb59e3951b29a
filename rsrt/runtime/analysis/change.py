"""Which objects arrived, left or stayed between two dates."""

import logging
import os
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from shapely.geometry import shape

from rsrt.runtime.analysis.layers import dates_of, read_detections
from rsrt.runtime.io.georeference import METRES_A_DEGREE, WGS84, wrap_longitude
from rsrt.runtime.io.vectors import Layer
from rsrt.runtime.ops.boxes import grown, overlapping_pairs
from rsrt.runtime.results.writers import LAYER_WRITERS, format_of, format_within, place
from rsrt.runtime.results.writers.geojson import as_feature
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

CHANGES = ("arrived", "left", "stayed", "unseen")
NAME = "change"
MOST_SHIFT = 10.0  # metres between two scenes, that the objects which stayed may show
FEWEST_WITNESSES = 4  # of such a shift
SLACK, BLIND_SLACK = 1.5, 5.0  # metres: beyond the shift, and where too few objects show it
LENGTH_SLACK = 0.2  # of an object's length, if that is more
MOST_GROWTH = 1.6  # of the length of an object that stayed

log = logging.getLogger("rsrt")


class Change:
    """The objects of two dates, each with its `change`. Made by `compare`."""

    def __init__(self, layer: Layer, inputs: list[Path]) -> None:
        self._layer, self._inputs = layer, inputs
        tally = Counter(own.properties["change"] for own in layer.features)
        self.counts = {change: tally[change] for change in CHANGES}

    def __len__(self) -> int:
        return len(self._layer.features)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        features = map(as_feature, self._layer.to_crs(WGS84).features)
        return {"type": "FeatureCollection", "features": list(features)}

    def save(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """As geojson, gpkg, shp or kml. A GeoPackage gains a layer called `change`."""
        format = format_within(format or format_of(Path(path)), None) or ""
        if format != "gpkg" and Path(path).resolve() in self._inputs:
            raise UsageError(f"{path} is one of the layers; write the change elsewhere")
        place(LAYER_WRITERS[format](self._layer), format, Path(path))


def compare(before: str | os.PathLike[str], after: str | os.PathLike[str]) -> Change:
    """Two layers of results. `FILE@DATE` chooses one date of a layer that has several."""
    old, new = _of_one_date(before), _of_one_date(after)
    sides = _Objects(old), _Objects(new)
    grounds = [own.ground() for own in sides]
    if not any((a & b).area for label, a in grounds[0].items() if (b := grounds[1].get(label))):
        raise UsageError(f"{before} and {after} share no ground on which one class was sought")
    stayed, features = _matches(*sides), []
    crs = new.known_crs() if old.crs == new.crs else WGS84
    for side, missing in ((1, "arrived"), (0, "left")):
        changes = np.where(sides[side].lie_on(grounds[1 - side]), missing, "unseen")
        changes[stayed[side]] = "stayed"
        for own, change in zip((old, new)[side].to_crs(crs).features, changes, strict=True):
            if side or change != "stayed":
                own.properties["change"] = str(change)
                features.append(own)
    layer = replace(new, features=[], about={}).to_crs(crs)
    return Change(
        replace(layer, name=NAME, features=features), [old.path.resolve(), new.path.resolve()]
    )


def _of_one_date(given: str | os.PathLike[str]) -> Layer:
    file, _, date = os.fspath(given).rpartition("@")
    if Path(given).exists() or not (file and date[:4].isdecimal()):
        file, date = os.fspath(given), ""
    layer = read_detections(file)
    dates = dates_of(layer)
    rows = [*layer.scenes, *(own.properties for own in layer.features)]
    held = sorted({dates[row.get("acquired")] for row in rows})
    chosen = [own for own in held if own.startswith(date)]
    if len(chosen) > 1 or (date and not chosen):
        listed = ", ".join(own or "none" for own in held)
        raise UsageError(f"{file} has the dates {listed}; choose one as {file}@DATE")
    features = [own for own in layer.features if dates[own.properties.get("acquired")] in chosen]
    scenes = [own for own in layer.scenes if dates[own.get("acquired")] in chosen]
    return replace(
        layer, features=[own for own in features if own.polygons], about={"scenes": scenes}
    )


class _Objects:
    def __init__(self, layer: Layer) -> None:
        self._layer, rows = layer, [own.properties for own in layer.features]
        self.labels = np.array([row["label"] for row in rows], object)
        # Types of vehicle are often confused, so any of one model's oriented boxes may match.
        self.kinds = np.array(
            [(r.get("length_m") and r.get("model")) or r["label"] for r in rows], object
        )
        self.scenes = np.unique([str(row.get("scene")) for row in rows], return_inverse=True)[1]
        outlines = ([rings[0] for rings in own.polygons] for own in layer.to_crs(WGS84).features)
        ends = _ends([np.concatenate(own) for own in outlines])
        self.centres = ends.mean(axis=1)
        self.lengths = np.linalg.norm(_metres(ends[:, 0], ends[:, 1]), axis=1)

    def ground(self) -> dict[str, Any]:
        """What was searched for each label. A layer that does not say is taken to cover its own."""
        parts = defaultdict(list)
        for own in (own for scene in self._layer.scenes for own in scene.get("searched", ())):
            geometry = shapely.make_valid(shape(own["geometry"]))
            for label in own["labels"]:
                parts[label].append(geometry)
        if not parts and len(self.centres):
            log.warning(
                "%s does not say what was searched, so all is taken to be", self._layer.path
            )
            return dict.fromkeys(self.labels, shapely.box(-540, -90, 540, 90))
        return {label: shapely.union_all(own) for label, own in parts.items()}

    def lie_on(self, ground: dict[str, Any]) -> Array:
        seen = np.zeros(len(self.labels), bool)
        for label, area in ground.items():
            x, y = self.centres[own := self.labels == label].T
            shapely.prepare(area)
            seen[own] = np.any([shapely.intersects_xy(area, x + t, y) for t in (-360, 0, 360)], 0)
        return seen

    def reach(self) -> Array:
        """Boxes [N, 4] about their centres, in degrees times the metres in one."""
        reach = (MOST_SHIFT + LENGTH_SLACK * self.lengths)[:, None] / _parallels(self.centres)
        return np.hstack([self.centres * METRES_A_DEGREE + way * reach for way in (-1, 1)])


def _ends(outlines: list[Array]) -> Array:
    """[N, 2, 2]: the two points of each outline [P, 2] that lie farthest apart."""
    ends, sizes = np.zeros((len(outlines), 2, 2)), np.array([len(own) for own in outlines])
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        points, longest = np.array([outlines[n] for n in rows]), np.full(len(rows), -1.0)
        points = points[:, :1] + wrap_longitude(points - points[:, :1])
        for start in points.swapaxes(0, 1):
            gaps = np.linalg.norm((points - start[:, None]) * _parallels(start)[:, None], axis=2)
            pairs = np.stack([start, points[np.arange(len(rows)), gaps.argmax(axis=1)]], axis=1)
            longer, longest = gaps.max(axis=1) > longest, np.maximum(longest, gaps.max(axis=1))
            ends[rows[longer]] = pairs[longer]
    return ends


def _parallels(places: Array) -> Array:
    """[N, 2]: the length of a degree east and north, as a share of the latter."""
    return np.column_stack([np.cos(np.radians(places[:, 1])).clip(1e-6), np.ones(len(places))])


def _metres(a: Array, b: Array) -> Array:
    return wrap_longitude(b - a) * _parallels(a) * METRES_A_DEGREE


def _matches(old: _Objects, new: _Objects) -> tuple[list[int], list[int]]:
    """The indices in each of those that stayed. The nearest are paired first."""
    i, j = overlapping_pairs(old.reach(), grown(np.tile(new.centres * METRES_A_DEGREE, 2), 0.1))
    growth = np.abs(np.log(new.lengths[j].clip(1e-3) / old.lengths[i].clip(1e-3)))
    alike = (old.kinds[i] == new.kinds[j]) & (growth < np.log(MOST_GROWTH))
    i, j = i[alike], j[alike]
    offsets, slack = _metres(old.centres[i], new.centres[j]), np.full(len(i), BLIND_SLACK)
    scenes = old.scenes[i] * (new.scenes.max(initial=0) + 1) + new.scenes[j]
    order = np.argsort(scenes, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(scenes[order])) + 1):
        if (shift := _shift(offsets[own])) is not None:
            offsets[own], slack[own] = offsets[own] - shift, SLACK
    gaps = np.linalg.norm(offsets, axis=1)
    near = np.flatnonzero(gaps <= np.maximum(slack, LENGTH_SLACK * old.lengths[i]))
    partners: dict[int, int] = {}
    taken = set()
    for a, b in np.column_stack([i, j])[near[np.argsort(gaps[near], kind="stable")]].tolist():
        if a not in partners and b not in taken:
            partners[a] = b
            taken.add(b)
    return list(partners), list(taken)


def _shift(offsets: Array) -> Array | None:
    """The one [2] that most of the `offsets` [P, 2] between two scenes' objects agree on."""
    edges = np.arange(-MOST_SHIFT, MOST_SHIFT + 0.1, 0.5)
    votes = np.histogram2d(offsets[:, 0], offsets[:, 1], edges)[0]
    votes = sliding_window_view(votes, (3, 3)).sum(axis=(2, 3))
    if votes.max() < FEWEST_WITNESSES:
        return None
    best = edges[np.array(np.unravel_index(votes.argmax(), votes.shape))] + 0.75
    return np.median(offsets[(np.abs(offsets - best) <= 1).all(axis=1)], axis=0)
