"""Writes COCO files that the commands in the cards use, derived from the labelled imagery.

planesnet.json  the two sheets of PlanesNet chips, with a box of the usual size on each aircraft
towns.json      the training images of vehicles-dota that show no airfield, as empty ground
aprons.json     the training aprons of known resolution, which are no whole airports
"""

import json
from itertools import product

from common import arguments

CHIP, USUAL_SIDE = 20, 15  # pixels
# DOTA's image numbers. These were picked out by a model, from thumbnails and from detections.
AIRFIELDS = {32, 38, 39, 41, 42, 119, 183, 187, 188, 190, 210, 215, 220, 221, 223,
             248, 250, 251, 254, 478, 697, 783, 786, 840}  # fmt: skip


def planesnet(data):
    sheets = [data.absolute() / f"planesnet/{name}.webp" for name in ("aircraft", "other")]
    margin = (CHIP - USUAL_SIDE) / 2
    corners = product(range(0, 2000, CHIP), range(0, 800, CHIP))
    boxes = [[x + margin, y + margin, USUAL_SIDE, USUAL_SIDE] for x, y in corners]
    images = [{"id": n, "file_name": str(path), "gsd": 3} for n, path in enumerate(sheets)]
    return images, [{"image_id": 0, "category_id": 1, "bbox": box} for box in boxes]


def towns(data):
    folder = data.absolute() / "vehicles-dota"
    images = json.loads((folder / "train.json").read_text())["images"]
    kept = [image for image in images if int(image["file_name"][-9:-5]) not in AIRFIELDS]
    return [image | {"file_name": str(folder / image["file_name"])} for image in kept], []


def aprons(data):
    folder = data.absolute() / "airplanes"
    images = json.loads((folder / "train.json").read_text())["images"]
    return [i | {"file_name": str(folder / i["file_name"])} for i in images if i.get("gsd")], []


if __name__ == "__main__":
    given = arguments(__doc__, data="the labelled imagery", out="a folder").parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    for make in (planesnet, towns, aprons):
        content = dict(zip(("images", "annotations"), make(given.data), strict=True))
        content["categories"] = [{"id": 1, "name": "airplane"}]
        (given.out / f"{make.__name__}.json").write_text(json.dumps(content))
