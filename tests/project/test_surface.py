"""The released surface may grow, and never shrink."""

from helpers import FIXTURES
from surface import surface


def test_all_that_was_released_is_still_there(tmp_path):
    released = set((FIXTURES / "surface.txt").read_text().splitlines())
    assert len(released) > 300
    assert sorted(released - surface(tmp_path)) == []
