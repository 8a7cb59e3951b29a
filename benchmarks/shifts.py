"""The share of detections over 0.9 that are still reported when a scene is shifted."""

import sys
from pathlib import Path

from common import arguments, table

import rsrt

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from recurrence import SHEETS, recurrence, sheet

if __name__ == "__main__":
    data = arguments(__doc__, data="the labelled imagery").parse_args().data
    counts = {name: recurrence(rsrt.load(name), *sheet(data, name)) for name in SHEETS}
    rows = [(name, sure, f"{recurring / sure:.2%}") for name, (sure, recurring) in counts.items()]
    table(["model", "trials", "recur"], rows)
