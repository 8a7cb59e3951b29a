"""A sure detection does not depend on where the tiles, or a network's cells, fall."""

import pytest
from recurrence import SHEETS, SHIFTS, recurrence, sheet

import rsrt


@pytest.mark.parametrize("name", SHEETS)
def test_sure_detections_recur_under_any_shift(data, name):
    sure, recurring = recurrence(rsrt.load(name), *sheet(data, name))
    assert sure > 150 * len(SHIFTS) * (len(SHIFTS) - 1) and recurring / sure >= 0.995
