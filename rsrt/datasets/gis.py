"""Polygons drawn in a GIS: which layers label which scenes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from rsrt.datasets.dataset import Dataset
from rsrt.datasets.features import Labeller
from rsrt.datasets.folders import SPLITS, in_split, named_for
from rsrt.runtime.io.aoi import Area
from rsrt.runtime.io.contents import short_name
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.gdal import PICTURES
from rsrt.runtime.io.vectors import Layer, read_layer, read_layers
from rsrt.runtime.service.listing import delivers, list_folder
from rsrt.utils.errors import DatasetError

_LABELLED = ("labelled", "labeled")  # a layer of this name says which ground was labelled


@dataclass(frozen=True)
class LayerOptions:
    """What a user has said of vector labels."""

    class_field: str | None = None
    labelled: Path | None = None  # polygons of the ground that was labelled
    scenes: Path | None = None  # a scene or a folder of them, if not beside the layer


def read_gis_file(path: Path, options: LayerOptions) -> Dataset:
    """One layer, `FILE` or `FILE:LAYER`, over the scene of its name or else over all beside it."""
    layer, inner = _read(path)
    where = options.scenes or path.parent
    scenes = _scenes_at(where)
    for split in SPLITS:  # as `train.geojson`, beside the folders of all the splits
        if where.is_dir() and named_for(split, [layer.path]):
            scenes = in_split(scenes, where, split)
    own = [s for s in scenes if _name(s) == layer.path.stem and not options.scenes]
    return _labelled(dict.fromkeys(own or scenes, layer), where, options, inner, [])


def read_gis_folder(root: Path, files: list[Path], split: str, options: LayerOptions) -> Dataset:
    """The vector `files` under `root`: one for each scene, or one for all."""
    where = options.scenes or root
    scenes, ground = _scenes_at(where), options.labelled
    files = [f for f in files if not _is_ground(f.stem) and not (ground and _same(f, ground))]
    by_name = defaultdict(list)
    for scene in sorted(scenes, key=lambda own: own.suffix.lower() in PICTURES):  # previews last
        by_name[_name(scene)].append(scene)
    files = in_split(files, root, split)
    if not files:
        raise DatasetError(f"{root} says which ground was labelled, but holds no labels")
    if not any(file.stem in by_name for file in files):
        files = named_for(split, files) or files
        if len(files) > 1:
            listed = ", ".join(file.name for file in files[:4])
            raise DatasetError(
                f"{root} holds several layers ({listed}), none with a scene's name; "
                "name the one that you mean"
            )
        layer, inner = _read(files[0])
        scenes = in_split(scenes, where, split) if where.is_dir() else scenes
        return _labelled(dict.fromkeys(scenes, layer), where, options, inner, [])

    layers: dict[Path, Layer] = {}
    grounds: dict[Path, Area] = {}
    for file in files:
        if file.stem not in by_name:
            raise DatasetError(f"{file} has no scene named {file.stem} under {where}")
        scene = max(by_name[file.stem], key=lambda own: len({*own.parts} & {*file.parts}))
        if scene in layers:
            raise DatasetError(f"{layers[scene].path} and {file} both label {scene}")
        layers[scene], inner = _read(file)
        grounds |= inner
    bare = [s for s in scenes if s not in layers and s.parent in {own.parent for own in layers}]
    notes = [f"scenes with no vector file were left out: {_some(bare)}"] if bare else []
    return _labelled(layers, where, options, grounds, notes)


def _labelled(
    layers: dict[Path, Layer],
    where: Path,
    options: LayerOptions,
    inner: dict[Path, Area],
    notes: list[str],
) -> Dataset:
    """The scenes with their `layers`. `inner` has the labelled ground that some files hold."""
    if not layers:
        raise DatasetError(f"{where} holds no scenes; say where they are with --scenes")
    files = {layer.path: layer for layer in layers.values()}
    if options.labelled:
        grounds = dict.fromkeys(files, Area.of(options.labelled))
    else:
        beside = {folder: _ground_in(folder) for folder in {file.parent for file in files}}
        grounds = {file: own for file in files if (own := inner.get(file) or beside[file.parent])}
    for scene, layer in layers.items():
        if layer.path not in grounds and (searched := _searched(layer, scene)) is not None:
            grounds[scene] = searched
    labeller = Labeller(layers, grounds, options.class_field)
    dataset = labeller.dataset()
    for scenes, reason in (
        (labeller.unplaced, "scenes with no georeferencing were left out"),
        (labeller.untouched, "scenes with no label and no labelled ground were left out"),
    ):
        notes += [f"{reason}: {_some(scenes)}"] if scenes else []
    return replace(dataset, notes=(*dataset.notes, *notes))


def _searched(layer: Layer, scene: Path) -> Area | None:
    """Where `layer` is a result that says so: the ground of `scene` that was searched for a
    class that it holds. What a user has deleted there was wrong."""
    if not any("searched" in own for own in layer.scenes):
        return None
    labels = {own.properties.get("label") for own in layer.features}
    sought = {name for own in layer.scenes for name in own.get("sought", ())}
    shapes = [
        ground["geometry"]
        for own in layer.scenes
        if PureWindowsPath(own["scene"]).name == scene.name
        for ground in own.get("searched", ())
        if labels & sought & set(ground["labels"]) or not labels & sought
    ]
    if not shapes:
        return Area([], layer.known_crs())
    return Area.of({"type": "GeometryCollection", "geometries": shapes})


def _read(path: Path) -> tuple[Layer, dict[Path, Area]]:
    """The labels at `path`; and by its file, the layer of labelled ground if that holds one too."""
    file = path if path.exists() else Path(str(path).rpartition(":")[0])
    layers = read_layers(file)
    grounds = [own.name for own in layers if _is_ground(own.name) and len(layers) > 1]
    others = [own for own in layers if own.name not in grounds]
    layer = others[0] if len(others) == 1 and file == path else read_layer(path)
    return layer, {file: Area.of(f"{file}:{grounds[0]}")} if grounds else {}


def _ground_in(folder: Path) -> Area | None:
    for path in sorted(folder.iterdir()):
        if _is_ground(path.stem) and path.suffix.lower() in (".geojson", ".json", ".gpkg", ".shp"):
            return Area.of(path)
    return None


def _is_ground(name: str) -> bool:
    return name.lower() in _LABELLED


def _same(file: Path, other: Path) -> bool:
    return file.resolve() == other.resolve()


def _scenes_at(path: Path) -> list[Path]:
    if not path.exists():
        raise DatasetError(f"{path}: no such scene or folder")
    return list(_scenes_under(path)) if path.is_dir() else [path]


def _scenes_under(folder: Path) -> Iterator[Path]:
    listing = list_folder(folder)
    yield from listing.scenes
    yield from filter(delivers, listing.archives)
    for inner in sorted(listing.folders):
        yield from _scenes_under(inner)


def _name(scene: Path) -> str:
    return short_name(Entry(scene.absolute()))


def _some(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
    return ", ".join(path.name for path in paths[:3]) + more
