"""The data of the training page's walk-through: DOTA's boats, as a GIS user would have them.

Each image becomes a GeoTIFF in UTM, at its own resolution and at a made-up place. Each split gets
one layer of boats in WGS 84, and one that says that all of every scene was labelled.
"""

import json
from pathlib import Path

import numpy as np
import rasterio
from common import arguments, labelled, picture

from rsrt.runtime.io.georeference import AffineReference
from rsrt.runtime.ops.boxes import corners
from rsrt.utils.arrays import Array

UTM = rasterio.CRS.from_epsg(32633)
ORIGINS = {"train": (400_000, 4_800_000), "val": (500_000, 4_800_000)}
PITCH, ROW = 3000, 16  # metres from scene to scene, and scenes in a row


def feature(place: AffineReference, points: Array, **properties: str) -> dict[str, object]:
    ring = place.lonlat(np.vstack([points, points[:1]])).round(8).tolist()
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def write_split(labels: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    boats, ground = [], []
    for n, image in enumerate(labelled(labels).images):
        left, top = np.add(ORIGINS[labels.stem], PITCH * np.array([n % ROW, -(n // ROW)])).tolist()
        place = AffineReference(rasterio.Affine(image.gsd, 0, left, 0, -image.gsd, top), UTM)
        with rasterio.open(
            folder / f"{image.path.stem}.tif", "w", "GTiff", *image.size, count=3, dtype="uint8",
            crs=UTM, transform=place.transform, tiled=True, photometric="rgb",
        ) as scene:  # fmt: skip
            scene.write(picture(image, bands=3).transpose(2, 0, 1))
        boats += [
            feature(place, a.points, label="boat") for a in image.annotations if a.name == "boat"
        ]
        ground.append(feature(place, corners(np.array([0, 0, *image.size]))))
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
