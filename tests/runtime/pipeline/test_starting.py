"""Engines start while the first pixels are read."""

import threading

import numpy as np
import pytest

import rsrt
from rsrt.engines import ort
from rsrt.runtime.preprocess.view import View
from rsrt.utils.errors import EngineError


@pytest.mark.parametrize("tiles", [1, 3])
def test_one_session_starts_before_any_tile_is_read(monkeypatch, airport, tiles):
    detector = rsrt.load("hemcnn", engine="ort", threads=2)
    start, make, started, sessions = ort._start, View._make, threading.Event(), []

    def noted(*arguments):
        sessions.append(start(*arguments))
        started.set()
        return sessions[-1]

    def afterwards(*arguments):
        assert started.wait(30)
        return make(*arguments)

    monkeypatch.setattr(ort, "_start", noted)
    monkeypatch.setattr(View, "_make", afterwards)
    assert len(detector.detect(np.tile(airport[0], (1, tiles, 1)), gsd=20)) == tiles
    assert len(sessions) == 1


def test_a_session_that_does_not_start_is_reported(monkeypatch, airport):
    detector = rsrt.load("hemcnn", engine="ort", threads=2)

    def refuse(*_):
        raise EngineError("out of memory")

    monkeypatch.setattr(ort, "_start", refuse)
    with pytest.raises(EngineError, match="out of memory"):
        detector.detect(airport[0], gsd=20)
