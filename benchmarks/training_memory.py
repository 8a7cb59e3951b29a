"""Peak memory of training on one scene as that grows: a marina of DOTA, amid repeated land."""

import json
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from boats import UTM, feature
from common import RSRT, arguments, labelled, picture, table, whole_process
from rasterio.windows import Window

from rsrt.datasets.dataset import LabelledImage
from rsrt.runtime.io.georeference import AffineReference

BLOCK = 1024


def write_scene(folder: Path, side: int, marina: LabelledImage, land: LabelledImage) -> None:
    place = AffineReference(rasterio.Affine(marina.gsd, 0, 5e5, 0, -marina.gsd, 4.8e6), UTM)
    strip = np.tile(picture(land, 3)[:BLOCK, :BLOCK], (1, side // BLOCK, 1)).transpose(2, 0, 1)
    with rasterio.open(
        folder / "scene.tif", "w", "GTiff", side, side, count=3, dtype="uint8", crs=UTM,
        transform=place.transform, tiled=True, photometric="rgb",
    ) as scene:  # fmt: skip
        for top in range(0, side, BLOCK):
            scene.write(strip, window=Window(0, top, side, BLOCK))
        scene.write(picture(marina, 3).transpose(2, 0, 1), window=Window(0, 0, *marina.size))
    boats = [feature(place, a.points) for a in marina.annotations if a.name == "boat"]
    (folder / "scene.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": boats})
    )


def main() -> None:
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("--detector", default="mainside")
    parser.add_argument("--sides", type=int, nargs="+", default=[3072, 10240, 30720])
    given = parser.parse_args()
    images = labelled(given.data / "vehicles-dota/train.json").images
    marina = max(images, key=lambda image: len(image.boxes(name="boat")))
    land = next(i for i in images if min(i.size) >= BLOCK and not len(i.boxes(name="boat")))
    rows = []
    for side in given.sides:
        with tempfile.TemporaryDirectory() as name:
            write_scene(Path(name), side, marina, land)
            flags = ["--data", name, "--steps", 20, "--threads", 1, "--out", Path(name, "run")]
            cost = whole_process(*RSRT, "train", given.detector, *flags)
        rows.append((side, round(3e-6 * side**2), round(cost.megabytes), cost.seconds))
    table(["side", "MB of pixels", "peak MB", "seconds"], rows)


if __name__ == "__main__":
    main()
