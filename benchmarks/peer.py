"""rsrt against SAHI with YOLO, in turn, as whole processes with default flags."""

import tempfile
from pathlib import Path

from common import RSRT, ap50, arguments, in_rounds, table, whole_process


def main():
    parser = arguments(
        __doc__,
        scenes="the folder of dense.tif and land.tif, each with its COCO labels",
        python="the peer's interpreter",
        onnx="the peer's ONNX export",
        openvino="the folder of the peer's OpenVINO export",
        calibration="labelled images to calibrate the import's INT8 on",
    )
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    sahi = [given.python, Path(__file__).with_name("sahi_yolo.py")]
    with tempfile.TemporaryDirectory() as folder:
        imported = Path(folder, "peer.rsrt")
        int8 = ["--precision", "int8", "--data", given.calibration]
        whole_process(*RSRT, "import", given.onnx, "--out", imported, *int8)
        for name in ("dense", "land"):
            scene = given.scenes / f"{name}.tif"
            ours = [*RSRT, "infer", scene]
            sides = {  # each ends with the file for its result
                "SAHI, OpenVINO": [*sahi, given.openvino, scene],
                "SAHI, ONNX Runtime": [*sahi, given.onnx, scene],  # the faster on some processors
                "rsrt, no flags": [*ours, "--out"],
                "rsrt --model aircraft": [*ours, "--model", "aircraft", "--out"],
            }
            if name == "dense":
                sides["rsrt, the peer's ONNX in INT8"] = [*ours, "--model", imported, "--out"]
            outs = {side: Path(folder, f"{n}.json") for n, side in enumerate(sides)}
            costs = in_rounds({side: [*sides[side], outs[side]] for side in sides}, given.rounds)
            baseline = min(cost.seconds for side, cost in costs.items() if "SAHI" in side)
            labels = scene.with_suffix(".json")
            table(
                [scene.name, "seconds", "ratio", "peak MB", "AP50"],
                [
                    (side, s, f"{baseline / s:.1f}x", round(mb), ap50(outs[side], labels))
                    for side, (s, mb) in costs.items()
                ],
            )


if __name__ == "__main__":
    main()
