"""The data of the training page's walk-through: DOTA's boats, as a GIS user would have them.

Each image becomes a GeoTIFF in UTM, at its own resolution and at a made-up place. Each split gets
one layer of boats in WGS 84, and one of the ground that was labelled. For validation that is all
of every scene. For training it is a short sitting's work: a patch in each of some harbours, and a
few scenes with no boats.
"""

import json
from pathlib import Path

import numpy as np
import rasterio
from common import arguments, labelled, picture

from rsrt.datasets.dataset import LabelledImage
from rsrt.runtime.io.georeference import AffineReference
from rsrt.runtime.ops.boxes import centres, corners, grown, holds
from rsrt.utils.arrays import Array

UTM = rasterio.CRS.from_epsg(32633)
ORIGINS = {"train": (400_000, 4_800_000), "val": (500_000, 4_800_000)}
PITCH, ROW = 3000, 16  # metres from scene to scene, and scenes in a row
BOATS, MOST_IN_A_PATCH, DRY_SCENES = 90, 12, 10


def feature(place: AffineReference, points: Array, **properties: str) -> dict[str, object]:
    ring = place.lonlat(np.vstack([points, points[:1]])).round(8).tolist()
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def patch(image: LabelledImage, most: int) -> Array:
    """The largest square about one boat that holds at `most` so many."""
    middles = centres(image.boxes(name="boat"))
    gaps = np.sort(np.abs(middles - (middle := middles[len(middles) // 2])).max(axis=1))
    reach = gaps[most] - 0.5 if len(gaps) > most else max(image.size)
    return grown(np.tile(middle, 2), reach).clip(0, image.size * 2)


def write_split(labels: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    boats, ground, dry = [], [], 0
    for n, image in enumerate(labelled(labels).images):
        window, own = (
            np.array([0, 0, *image.size]),
            [a for a in image.annotations if a.name == "boat"],
        )
        if labels.stem == "train":
            dry += not own
            if len(boats) >= BOATS if own else dry > DRY_SCENES:
                continue
            window = patch(image, min(MOST_IN_A_PATCH, BOATS - len(boats))) if own else window
        left, top = np.add(ORIGINS[labels.stem], PITCH * np.array([n % ROW, -(n // ROW)])).tolist()
        place = AffineReference(rasterio.Affine(image.gsd, 0, left, 0, -image.gsd, top), UTM)
        with rasterio.open(
            folder / f"{image.path.stem}.tif", "w", "GTiff", *image.size, count=3, dtype="uint8",
            crs=UTM, transform=place.transform, tiled=True, photometric="rgb",
        ) as scene:  # fmt: skip
            scene.write(picture(image, bands=3).transpose(2, 0, 1))
        boats += [
            feature(place, a.points, label="boat") for a in own if holds(window, centres(a.box))
        ]
        ground.append(feature(place, corners(window)))
    for name, features in (("boats", boats), ("labelled", ground)):
        content = {"type": "FeatureCollection", "features": features}
        (folder / f"{name}.geojson").write_text(json.dumps(content))
    print(f"{folder}: {len(ground)} scenes, {len(boats)} boats")


def main() -> None:
    given = arguments(__doc__, data="the labelled imagery", out="a folder to make").parse_args()
    for split in ORIGINS:
        write_split(given.data / "vehicles-dota" / f"{split}.json", given.out / split)


if __name__ == "__main__":
    main()
