"""Objects that several scenes of one acquisition show, where those were searched apart."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from rsrt.runtime.io.acquisition import acquisitions

SAME_OBJECT = 0.5  # of the smaller, that lies in the other
WHOLE = 1.5  # times the area of another view of it, which a scene's edge has then cut


def duplicates(
    rows: Sequence[Mapping[str, Any]],
    searches: Sequence[object],
    outlines: Callable[[], Sequence[Any]],
) -> set[int]:
    """The detections among `rows` to drop. Two of the same one of `searches` are two objects.

    `outlines` gives each one's ring in degrees, or None.
    """
    firsts = acquisitions(row.get("acquired") for row in rows)
    times = [firsts.get(row.get("acquired") or "") for row in rows]
    kinds = {pair for pair in zip(times, searches, strict=True) if pair[0]}
    if len(kinds) == len({time for time, _ in kinds}):
        return set()
    rings = zip(outlines(), times, strict=True)
    shapes = np.array([shapely.Polygon(ring if time else None) for ring, time in rings])
    pairs = [
        (a, b)
        for a, b in shapely.STRtree(shapes).query(shapes).T.tolist()
        if a < b and searches[a] != searches[b] and times[a] == times[b]
        if rows[a]["label"] == rows[b]["label"] or rows[a].get("model") == rows[b].get("model")
    ]
    i, j = np.reshape(pairs, (-1, 2)).astype(int).T
    sizes = shapely.area(shapes)
    shared = shapely.area(shapely.intersection(shapes[i], shapes[j]))
    dropped: set[int] = set()
    matched: set[tuple[int, object]] = set()
    for pair in np.argsort(-shared / np.maximum(sizes[i], sizes[j]), kind="stable"):
        a, b = sorted((int(i[pair]), int(j[pair])), key=lambda n: -sizes[n])
        views = {(a, searches[b]), (b, searches[a])}
        if shared[pair] < SAME_OBJECT * sizes[b] or {a, b} & dropped or views & matched:
            continue
        surer = rows[b]["score"] > rows[a]["score"] and sizes[a] < WHOLE * sizes[b]
        dropped.add(a if surer else b)
        matched |= views
    return dropped
