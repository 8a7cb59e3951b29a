"""Time and memory as pieces and features grow tenfold, as whole processes on drawn aprons."""

import json
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from common import RSRT, table, whole_process

from rsrt.runtime.diagnostics.synthetic.probes import render_apron

APRON = np.tile(render_apron()[0][..., 0].clip(1), (2, 1))  # 600 px square, with twenty aircraft
PIECE, ACROSS = 256, 50


def write_pieces(folder, count, date):
    """Abutting cuts of aprons that lie edge to edge."""
    folder.mkdir()
    for n in range(count):
        top, left = PIECE * (n // ACROSS), PIECE * (n % ACROSS)
        pixels = np.roll(APRON, (-top, -left), (0, 1))[:PIECE, :PIECE]
        grid = rasterio.Affine(1, 0, 5e5 + left, 0, -1, 5e6 - top)
        path = folder / f"{date}_{n:04}.tif"
        with rasterio.open(path, "w", "GTiff", PIECE, PIECE, 1, "EPSG:32633", grid, "uint8") as out:
            out.write(pixels, 1)
    return folder


def write_layer(path, count, date):
    """Objects of 20 m on a lattice, of which each date lacks a different tenth."""
    rng = np.random.default_rng(int(date[-1]))
    spots = rng.permutation(count + count // 10)[:count]
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * 1.8e-4
    about = {
        "label": "airplane", "score": 0.9, "box": [1.5, 1.5, 21.5, 21.5], "model": "aircraft",
        "width_m": 20.0, "height_m": 20.0, "acquired": date, "zone": "apron",
        "scene": f"orders/{date}.tif", "scene_id": "0123456789ab",
    }  # fmt: skip
    rings = square + np.column_stack(np.divmod(spots, 300))[:, None] * 5e-4
    shapes = ({"type": "Polygon", "coordinates": [ring]} for ring in rings.round(8).tolist())
    features = [{"type": "Feature", "geometry": own, "properties": about} for own in shapes]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        for count in (200, 2000):
            pieces, out = write_pieces(folder / str(count), count, "20240501"), folder / "a.geojson"
            cost = whole_process(*RSRT, "infer", pieces, "--model", "aircraft", "--out", out)
            rows.append(("infer", count, cost.seconds, round(cost.megabytes)))
        for count in (10_000, 100_000):
            dates = "2024-05-01", "2024-05-02"
            layers = [write_layer(folder / f"{date}.geojson", count, date) for date in dates]
            for command, given, out in (
                ("count", layers[:1], "n.csv"),
                ("compare", layers, "c.geojson"),
            ):
                cost = whole_process(*RSRT, command, *given, "--out", folder / out)
                rows.append((command, count, cost.seconds, round(cost.megabytes)))
    table(["command", "pieces or features", "seconds", "peak MB"], sorted(rows))
