"""The georeferencing that a file or a product's metadata states, and how far to trust it."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.sidecars import sidecars_of
from rsrt.runtime.io.georeference import (
    WGS84,
    AffineReference,
    ControlPointReference,
    Georeference,
    RpcReference,
    pixel_size,
)
from rsrt.runtime.io.terrain import RadarGrid, Terrain, on_terrain
from rsrt.utils.errors import SceneError, UsageError

# Metres a pixel. Beyond these the georeferencing is most likely wrong.
FINEST_SURVEYED, FINEST, COARSEST = 0.002, 0.04, 50_000.0


class Place(NamedTuple):
    reference: Georeference | RadarGrid | None = None
    warnings: tuple[str, ...] = ()
    surveyed: bool = False  # a map grid such as a drone's mosaic has, which may be very fine


class Location(NamedTuple):
    """What is credible of a place."""

    reference: Georeference | None = None
    pixel: tuple[float, float] | None = None  # ground metres across and down
    warnings: tuple[str, ...] = ()
    error: float | None = None  # likely metres, where the ground's height is a guess


def has_coordinates(dataset: gdal.Dataset) -> bool:
    return not dataset.transform.is_identity or bool(dataset.gcps[0] or dataset.rpcs)


def read_place(dataset: gdal.Dataset, entry: Entry) -> Place:
    if dataset.rpcs and "NITF_IGEOLO" in dataset.tags():  # its corners are rounded
        return Place(RpcReference(dataset.rpcs))
    if not dataset.transform.is_identity and not dataset.transform.is_degenerate:
        crs, prj = dataset.crs or _sidecar_crs(entry), f"{entry.path.stem}.prj"
        west, south, east, north = dataset.bounds
        fits = max(abs(west), abs(east)) <= 180.5 and max(abs(south), abs(north)) <= 90.5
        if crs and (crs.is_geographic or crs.is_projected):
            # NITF rounds its corners to seconds of arc; and degrees are often labelled as metres.
            rough = "NITF_IGEOLO" in dataset.tags() or (crs.is_projected and fits)
            return Place(AffineReference(dataset.transform, crs), surveyed=not rough)
        if not crs and fits and max(dataset.res) < 0.25:
            warning = f"it has no CRS, so WGS 84 degrees are assumed; name one in {prj}"
            return Place(AffineReference(dataset.transform, CRS.from_string(WGS84)), (warning,))
        if not dataset.rpcs:
            return Place(None, (f"its coordinates have no CRS on the Earth; add one as {prj}",))
    control, crs = dataset.gcps
    if crs and len(control) >= 3:
        if "sentinel-1" not in dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", "").lower():
            return Place(ControlPointReference(control, crs))
        centres = [GroundControlPoint(p.row + 0.5, p.col + 0.5, p.x, p.y, p.z) for p in control]
        hilly = len(control) >= 40 and np.ptp([p.z or 0 for p in control]) > 100
        return Place(RadarGrid.of(centres) if hilly else ControlPointReference(centres, crs))
    return Place(RpcReference(dataset.rpcs) if dataset.rpcs else None)


def given_place(transform: object, crs: object) -> Place:
    """Of an array."""
    if transform is None and crs is None:
        return Place()
    if not isinstance(transform, Affine) or transform.is_degenerate or crs is None:
        raise UsageError("a place takes both `crs` and `transform`, which is a rasterio Affine")
    try:
        with gdal.environment():
            known = CRS.from_user_input(crs)
    except ValueError as error:
        raise UsageError(f"crs={crs!r} is no known CRS") from error
    if not (known.is_geographic or known.is_projected):
        raise UsageError(f"crs={crs!r} is no CRS on the Earth")
    return Place(AffineReference(transform, known), surveyed=True)


def locate(place: Place, size: tuple[int, int], terrain: Terrain, gsd_is_given: bool) -> Location:
    reference, error, warnings = place.reference, None, list(place.warnings)
    level = reference.at(0) if isinstance(reference, RadarGrid | RpcReference) else reference
    if not (pixel := level and pixel_size(level, *size)):
        if reference:
            warnings.append("its georeferencing puts it off the Earth and is ignored; set --gsd")
        return Location(warnings=tuple(warnings))
    if isinstance(reference, RadarGrid | RpcReference):
        reference, error = on_terrain(reference, terrain, size)
    elif isinstance(reference, ControlPointReference) and terrain != Terrain():
        warnings.append("its control points do not say how height moves them, so none was applied")
    if error:
        warnings.append(
            f"the ground's height is a guess, so places may be about {error:g} m off; "
            "set --height or --dem"
        )
    if (FINEST_SURVEYED if place.surveyed else FINEST) <= min(pixel) and max(pixel) <= COARSEST:
        return Location(reference, pixel, tuple(warnings), error)
    if not gsd_is_given:
        warnings.append(
            f"it claims an implausible {max(pixel):.2g} m a pixel, so it is read at its own "
            "pixel scale; set the true resolution with --gsd"
        )
    return Location(reference, None, tuple(warnings), error)


def stated_grid(crs: str | None, *numbers: str | None) -> Georeference | None:
    """From metadata's text: left, top, and the steps across and down. None if that is unsound."""
    with suppress(ValueError):
        left, top, across, down = (float(number or "") for number in numbers)
        return AffineReference(Affine(across, 0, left, 0, down, top), _epsg(crs))
    return None


def stated_points(
    crs: str, points: Iterable[Element], keys: Sequence[str], shift: float = 0
) -> Georeference | None:
    """From `points` whose row, column, x and y are under `keys`. `shift` moves them in pixels."""
    with suppress(ValueError):
        numbers = ([float(point.findtext(key, "")) for key in keys] for point in points)
        control = [GroundControlPoint(r + shift, c + shift, x, y) for r, c, x, y in numbers]
        return ControlPointReference(control, _epsg(crs)) if len(control) >= 3 else None
    return None


def _epsg(code: str | None) -> CRS:
    """Only the number is used, since GDAL would follow a URL."""
    with gdal.environment():
        return CRS.from_epsg(int(re.split(r"\D", (code or "").strip())[-1]))


def _sidecar_crs(entry: Entry) -> CRS | None:
    for sidecar in sidecars_of(entry):
        if sidecar.suffix == ".prj":
            with suppress(SceneError, ValueError), sidecar.open() as file:
                return CRS.from_wkt(file.read().decode("utf-8-sig", "replace").strip())
    return None
