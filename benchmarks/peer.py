"""rsrt against SAHI with YOLO, in turn, as whole processes with default flags."""

import tempfile
from pathlib import Path

from common import RSRT, ap50, arguments, table, whole_process


def main():
    given = arguments(
        __doc__,
        scenes="the folder of dense.tif and land.tif, each with its COCO labels",
        python="the peer's interpreter",
        onnx="the peer's ONNX export",
        openvino="the folder of the peer's OpenVINO export",
        calibration="labelled images to calibrate the import's INT8 on",
    ).parse_args()
    sahi = [given.python, Path(__file__).with_name("sahi_yolo.py")]
    engines = {"ONNX Runtime": given.onnx, "OpenVINO": given.openvino}
    with tempfile.TemporaryDirectory() as folder:
        out, imported = Path(folder, "found.json"), Path(folder, "peer.rsrt")
        whole_process(
            *RSRT,
            "import",
            given.onnx,
            "--out",
            imported,
            "--precision",
            "int8",
            "--data",
            given.calibration,
        )
        for name in ("dense", "land"):
            scene, rows = given.scenes / f"{name}.tif", {}
            ours = [*RSRT, "infer", scene, "--out", out]
            commands = {
                f"SAHI, {e}": ([*sahi, model, scene, out], 2 if e == "OpenVINO" else 1)
                for e, model in engines.items()
            }
            commands["rsrt --model aircraft"] = [*ours, "--model", "aircraft"], 5
            commands["rsrt, no flags"] = ours, 5
            if name == "dense":
                commands["rsrt, the peer's ONNX in INT8"] = (
                    [*ours, "--model", imported, "--prefilter", "none"],
                    3,
                )
            for side, (command, runs) in commands.items():
                rows[side] = (
                    *whole_process(*command, runs=runs),
                    ap50(out, scene.with_suffix(".json")),
                )
            faster = min(engines, key=lambda engine: rows[f"SAHI, {engine}"][0])
            engines, baseline = {faster: engines[faster]}, rows[f"SAHI, {faster}"][0]
            table(
                [scene.name, "seconds", "ratio", "peak MB", "AP50"],
                [
                    (side, s, f"{baseline / s:.1f}x", round(mb), ap)
                    for side, (s, mb, ap) in rows.items()
                ],
            )


if __name__ == "__main__":
    main()
