"""From a file or an array to a scene: its bands, its sensor, its place and its way up."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rsrt.runtime.io import gdal
from rsrt.runtime.io.acquisition import acquired
from rsrt.runtime.io.bands import Band, Choice, choose_bands
from rsrt.runtime.io.calibration import CalibratedRaster
from rsrt.runtime.io.description import Description, describe
from rsrt.runtime.io.file_raster import FileRaster
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.exif import read_orientation
from rsrt.runtime.io.files.formats import open_image
from rsrt.runtime.io.files.image import Image
from rsrt.runtime.io.mosaic import Mosaic, Piece
from rsrt.runtime.io.photo import photo_gsd
from rsrt.runtime.io.place import Place, has_coordinates, locate, read_place
from rsrt.runtime.io.products.assembly import assemble
from rsrt.runtime.io.products.base import Layout, Product
from rsrt.runtime.io.raster import ArrayRaster, Raster
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.sensor import (
    Sensor,
    guessed_sensor,
    is_coloured,
    settled,
    stated_sensor,
    without_helpers,
)
from rsrt.runtime.io.terrain import Terrain
from rsrt.runtime.io.upright import UprightRaster
from rsrt.utils.arrays import Array
from rsrt.utils.errors import SceneError


class ReadOptions(NamedTuple):
    """What the user has said of a scene."""

    gsd: float | None
    bands: Sequence[int] | None
    sar_scale: str | None
    terrain: Terrain = Terrain()
    for_radar: bool = False  # every model is for radar, so the scene is read as that


def open_array(frame: Array, place: Place, options: ReadOptions) -> Scene:
    raster = ArrayRaster(frame, options.bands)
    if raster.bands == 2 and options.bands is None:
        shown = without_helpers(raster, Choice([0, 1])).shown
        raster = ArrayRaster(frame, [band + 1 for band in shown])
    scene = _scene(raster, Sensor("amplitude") if np.iscomplexobj(frame) else None, options)
    scene.warnings += [raster.doubt] if raster.doubt else []
    return _placed(scene, place, options)


def open_borrowed(image: Image, name: Path, options: ReadOptions) -> Scene:
    with image.header() as dataset:
        about, place = describe(name.stem, dataset), read_place(dataset, Entry(name))
        scene = _read(image, dataset, about, _choose(image, dataset, about, options), options)
    return _placed(scene, place, options)


def open_file(entry: Entry, options: ReadOptions) -> Scene:
    with open_image(entry) as (image, dataset):
        about = describe(entry.path.stem, dataset)
        place = read_place(dataset, entry)
        orientation = 1 if has_coordinates(dataset) else read_orientation(entry, dataset)
        scene = _read(image, dataset, about, _choose(image, dataset, about, options), options)
        if place.reference is None and (gsd := photo_gsd(dataset)):
            scene.pixel = gsd, gsd
        if orientation != 1:
            scene.raster = UprightRaster(scene.raster, orientation)
        if (count := len(image.parts if image.options else dataset.subdatasets)) > 1:
            scene.warnings.append(
                f"it holds {count} images and only the first was read; "
                "split it with gdal_translate -sds"
            )
    return _placed(scene, place, options)


def open_product(product: Product, options: ReadOptions) -> Scene:
    layout = product.layout(options.bands)
    image, place = assemble(layout)
    with image.header() as dataset:
        about = _about_product(product, layout, dataset)
        scene = _read(image, dataset, about, Choice(list(range(dataset.count))), options)
    scene.warnings += layout.warnings
    return _placed(scene, place, options)


def read_piece(found: Entry | Product, options: ReadOptions) -> Piece | None:
    """Its header, if it could be part of a mosaic."""
    if isinstance(found, Entry):
        with open_image(found) as (image, dataset):
            about, place = describe(found.path.stem, dataset), read_place(dataset, found)
            return Piece.of(str(found.path), image, dataset, about, place)
    image, place = assemble(layout := found.layout(options.bands))
    with image.header() as dataset:
        about = _about_product(found, layout, dataset)
        return Piece.of(str(found.entries[0].path), image, dataset, about, place, is_product=True)


def open_mosaic(mosaic: Mosaic, options: ReadOptions) -> Scene:
    image, first = mosaic.image(), mosaic.pieces[0]
    with image.header() as dataset:
        choice = Choice(list(range(dataset.count)))
        if not first.is_product:
            choice = _choose(image, dataset, first.about, options)
        scene = _read(image, dataset, first.about, choice, options)
    return _placed(scene, first.place._replace(reference=mosaic.grid), options)


def _about_product(product: Product, layout: Layout, dataset: gdal.Dataset) -> Description:
    first = layout.layers[0].tiles[0, 0].name
    time = acquired(f"{product.name} {first}", {"acquired": layout.time})
    return describe(product.name, dataset)._replace(tags=layout.sensor, acquired=time)


def _choose(
    image: Image, dataset: gdal.Dataset, about: Description, options: ReadOptions
) -> Choice:
    bands, eight_bits = about.bands, dataset.dtypes[0] == "uint8"
    stated = stated_sensor(about, list(range(len(bands))), False) or Sensor()
    is_radar = (options.sar_scale or stated.sar_scale) not in (None, "none") and not eight_bits
    if is_radar and len(bands) > 3 and not (options.bands or any(band.name for band in bands)):
        return Choice([0, 1], None, "only its first two bands were read; choose with --bands")
    choice = choose_bands(bands, options.bands, about.mission, eight_bits)
    known = any(_is_known(bands[n]) for n in choice.shown[1:])
    # Three bands of whole numbers are a colour picture, even if one of them is flat.
    doubtful = {2: True, 3: is_radar or "float" in dataset.dtypes[0]}.get(len(choice.shown))
    if options.bands is None and doubtful and not known:
        with closing(FileRaster(image, dataset, choice.shown, choice.alpha)) as raster:
            return without_helpers(raster, choice)
    return choice


def _is_known(band: Band) -> bool:
    return bool(band.polarisation) or band.is_optical or band.colour in ("green", "blue")


def _read(
    image: Image, dataset: gdal.Dataset, about: Description, choice: Choice, options: ReadOptions
) -> Scene:
    """Scale and offset are applied only where they matter, since whole numbers read faster."""
    with ExitStack() as on_failure:
        stored = FileRaster(image, dataset, choice.shown, choice.alpha)
        raster: Raster = on_failure.enter_context(closing(stored))
        scales, offsets = (
            [own[n] for n in choice.shown] for own in (dataset.scales, dataset.offsets)
        )
        pairs = set(zip(scales, offsets, strict=True))
        if pairs != {(1, 0)} and all(scales) and stored.bands == len(scales):
            raster = CalibratedRaster(stored, scales, offsets)
        stated = stated_sensor(about, choice.shown, stored.bands == 3 and stored.display_ready)
        if "complex" in dataset.dtypes[choice.shown[0]]:
            stated = Sensor("amplitude")
        elif "MINISWHITE" in dataset.tags(ns="IMAGE_STRUCTURE"):
            stated = stated or Sensor()
        scene = _scene(raster, stated, options)
        if not scene.sar_scale and len(pairs) == 1 and scales[0] > 0 and stored.bands != 2:
            scene.raster = stored
        scene.warnings += [choice.doubt] if choice.doubt else []
        scene.acquired = about.acquired
        on_failure.pop_all()
    return scene


def _scene(raster: Raster, stated: Sensor | None, options: ReadOptions) -> Scene:
    if options.sar_scale == "db" and raster.display_ready:  # bytes have no unit of their own
        stated = Sensor("db")
    elif options.sar_scale not in (None, "auto"):
        if options.sar_scale == "none" and raster.bands == 2:
            raise SceneError("two bands make no optical picture; choose one with --bands")
        return Scene(raster, sar_scale=None if options.sar_scale == "none" else options.sar_scale)
    if options.sar_scale or (raster.bands == 2 and (stated or options.bands)):
        sensor = Sensor((stated and stated.sar_scale) or "auto")
    else:
        sensor = guessed_sensor(raster) if stated is None else stated
    if options.for_radar and not (stated and stated.sar_scale) and (stated or is_coloured(raster)):
        doubt = "it looks optical, and the model is for radar; if it is radar, set --sar-scale auto"
        sensor = sensor._replace(warnings=(doubt,))
    if sensor.sar_scale:
        sensor, step = settled(raster, sensor)
        if step != 1:
            raster = CalibratedRaster(raster, [step], [0])
    return Scene(raster, sar_scale=sensor.sar_scale, warnings=list(sensor.warnings))


def _placed(scene: Scene, place: Place, options: ReadOptions) -> Scene:
    found = locate(place, scene.size, options.terrain, options.gsd is not None)
    scene.georeference, scene.location_error = found.reference, found.error
    scene.pixel = found.pixel or scene.pixel
    scene.warnings += found.warnings
    return scene
