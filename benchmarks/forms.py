"""Scenes in the forms that they are delivered in, with no flags, against their clean twins."""

import json
from functools import cache
from pathlib import Path

from common import arguments, table

import rsrt
from rsrt.runtime.ops.boxes import iou

if __name__ == "__main__":
    about = "a JSON list of form, clean, model, and the twin's offset and scale in the form"
    forms = json.loads(arguments(__doc__, forms=about).parse_args().forms.read_text())
    auto, rows = rsrt.load(), []
    twin_of = cache(lambda path, model: rsrt.load(model).detect(path))
    for form in forms:
        twin, found = twin_of(form["clean"], form["model"]), auto.detect(form["form"])
        same = iou(twin.boxes[:, None] * form["scale"] + form["offset"] * 2, found.boxes) > 0.4
        kept, extra = same.any(axis=1), ~same.any(axis=0)
        rows.append(
            (Path(form["form"]).name[-32:], len(twin), kept.sum(), kept.mean(), extra.sum())
        )
    table(["form", "twin", "kept", "share", "extra"], rows)
