"""Numba's cache of compiled kernels, after damage."""

import numba
import pytest

from rsrt.runtime.ops.jit import kernel


def double(value):
    return 2 * value


def cache_hits():
    """As a new process would call it."""
    compiled = kernel(double)
    assert compiled(21) == 42
    return len(compiled.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert (cache_hits(), cache_hits()) == (0, 1)
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_heals(cache, suffix):
    (file,) = cache.rglob(f"*.{suffix}")
    whole = file.read_bytes()
    for remains in (b"", whole[: len(whole) // 2], bytes(len(whole))):
        file.write_bytes(remains)
        assert (cache_hits(), cache_hits()) == (0, 1)


def test_a_file_that_cannot_be_replaced_costs_only_time(cache):
    (index,) = cache.rglob("*.nbi")
    index.unlink()
    index.mkdir()  # which stops root too
    assert (cache_hits(), cache_hits()) == (0, 0)
