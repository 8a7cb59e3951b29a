"""Native loops: compiled once, then run by processes that never import Numba."""

import math
import os

import numpy as np
import pytest
from helpers import python, utm, write_raster

from rsrt.files import cache_folder
from rsrt.runtime import native
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
from rsrt.runtime.native.words import load_word, store_word

SUMS = """
import sys, numpy
from rsrt.runtime import native
from rsrt.runtime.native.words import load_word, store_word
from rsrt.runtime.scene.decoders.predictor import running_sums
out = numpy.empty((1, 3, 1), "uint8")
running_sums(numpy.full_like(out, 100), out, natively := native.pays(10**9))
print(*out.ravel(), natively, "numba" in sys.modules)
"""


def sums(cache, before=""):
    """Whether a new process used a native loop, and whether it loaded Numba."""
    done = python(before + SUMS, env=os.environ | {"RSRT_CACHE": str(cache)})
    assert done.stdout.startswith("100 200 44 ") and not done.stderr, done.stderr
    return [word == "True" for word in done.stdout.split()[3:]]


def test_only_the_first_process_compiles_and_damage_is_mended(tmp_path):
    assert [sums(tmp_path / "new"), sums(tmp_path / "new")] == [[True, True], [True, False]]
    for path in (tmp_path / "new").iterdir():
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    assert [sums(tmp_path / "new"), sums(tmp_path / "new")] == [[True, True], [True, False]]


def test_nothing_is_compiled_that_cannot_be_kept(tmp_path):
    (tmp_path / "file").touch()
    assert sums(tmp_path / "file" / "cache") == [False, False]


def test_a_broken_numba_costs_only_speed(tmp_path):
    assert not sums(tmp_path, "import sys; sys.modules['numba'] = None")[0]


@native.instead_of(lambda *_: -1)
def _corner(picture, row):
    return picture[row, -1, 0]


@pytest.mark.parametrize("dtype", ["uint8", "int16"])
def test_a_picture_may_have_any_type_and_strides(dtype):
    picture = np.arange(120, dtype=dtype).reshape(4, 10, 3)
    for own in (picture, picture[::-1, 1:8:2, 1:], picture.swapaxes(0, 1)):
        assert _corner(own, 2) == own[2, -1, 0]


def test_strides_that_a_loop_would_misread_are_refused():
    with pytest.raises(TypeError, match="strides"):
        _corner(np.zeros((4, 4))[:, ::2], 0)


def test_a_loop_that_needs_more_than_its_own_code_goes_the_plain_way():
    @native.instead_of(lambda values: -1)
    def gamma(values):
        return int(math.gamma(values[0]))

    assert gamma(np.ones(1)) == -1


def test_a_loop_is_compiled_again_when_a_constant_of_its_module_changes():
    for step in (2, 3):
        exec("def stepped(n): return n * STEP", module := {"STEP": step, "__name__": __name__})
        assert native.Loop(lambda n: -1, module["stepped"])(5) == 5 * step


def test_a_loop_is_compiled_again_when_a_function_that_it_calls_changes():
    for step in (2, 3):
        source = f"def outer(n): return inner(n) + 1\ndef inner(n): return n * {step}"
        exec(source, module := {"__name__": __name__})
        assert native.Loop(lambda n: -1, module["outer"])(5) == 5 * step + 1


def test_words_may_lie_at_any_byte():
    def move(data, source, target):
        store_word(data, target, load_word(data, source))
        return 0

    for way in (move, native.Loop(lambda *_: -1, move)):
        assert way(data := np.arange(14, dtype=np.uint8), 1, 5) == 0
        assert data.tolist() == [0, 1, 2, 3, 4, 1, 2, 3, 4, 5, 6, 7, 8, 13]


def test_numbers_keep_their_kind_among_arrays():
    def scale(factor, values, shift, out):
        for n in range(len(values)):
            out[n] = values[n] * factor + shift
        return values.size

    loop, out = native.Loop(lambda *_: -1, scale), np.zeros(2)
    assert loop(0.5, np.int16([3, -4]), np.int64(2), out) == 2 and out.tolist() == [3.5, 0]
    assert loop(3, np.int16([3, -4]), 0.25, out) == 2 and out.tolist() == [9.25, -11.75]


def test_an_exception_in_a_loop_is_raised():
    def checked(n):
        if n < 0:
            raise ValueError
        return -n

    loop = native.Loop(lambda n: 0, checked)
    assert loop(1) == -1
    with pytest.raises(RuntimeError, match="checked failed"):
        loop(-1)


def test_every_loop_of_a_search_compiles(tmp_path):
    """One that did not would cost each process the loading of Numba, and only speed would tell."""
    script = """
import logging, sys, rsrt
logging.basicConfig()
logging.getLogger("rsrt").setLevel(logging.DEBUG)
print(len(rsrt.load().detect(sys.argv[1])), "numba" in sys.modules)
"""
    layout = {"tiled": True, "compress": "deflate", "predictor": 2, **utm(1)}
    pixels = np.pad(render_apron()[0], ((0, 2500), (0, 2500), (0, 0)), "wrap")
    scene = write_raster(tmp_path / "a.tif", pixels, **layout)
    first, second = (python(script, scene) for _ in range(2))
    assert not first.stderr and int(first.stdout.split()[0]) > 50
    assert second.stdout.split() == [first.stdout.split()[0], "False"]
    assert any(cache_folder().glob("tone_natively-*"))
