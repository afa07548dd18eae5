import errno

import diskcache
import flask
import numpy as np
import pytest

from fusdash.server.cache import create_cache


def open_cache(folder, size_bytes=10**7):
    return create_cache(flask.Flask(__name__), folder, size_bytes)


def test_values_come_back_with_their_types(tmp_path):
    image = np.arange(6, dtype=np.float32).reshape(2, 3).T
    plain = {"png": b"\x89\n", 3: [1, 2.5, None, True, "a\nb"], "pair": ("array", None), "none": b""}
    open_cache(tmp_path).set("key", (image, np.float32(0.1), plain))
    array, scalar, rest = open_cache(tmp_path).get("key")
    np.testing.assert_array_equal(array, image, strict=True)
    assert (scalar, type(scalar)) == (np.float32(0.1), np.float32)
    assert rest == plain


@pytest.mark.parametrize("value", [{1, 2}, np.array([{}])])
def test_what_would_need_pickle_is_refused(tmp_path, value):
    with pytest.raises((TypeError, ValueError)):
        open_cache(tmp_path).set("key", value)


def test_a_pickled_row_is_never_loaded(tmp_path):
    class Tripwire:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    with diskcache.Cache(tmp_path) as other:
        other["key"] = Tripwire()
    assert open_cache(tmp_path).get("key") is None
    assert not (tmp_path / "loaded").exists()


def test_the_size_is_bounded(tmp_path):
    cache = open_cache(tmp_path, 2_000_000)
    for number in range(100):
        cache.set(str(number), np.zeros(100_000, np.uint8))
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.val")) <= 2_000_000
    assert cache.get("0") is None
    assert cache.get("99") is not None


def test_a_damaged_cache_starts_empty(tmp_path):
    (tmp_path / "cache.db").write_bytes(b"not a database" * 100)
    cache = open_cache(tmp_path)
    cache.set("key", np.ones(100_000))
    assert cache.get("key").sum() == 100_000
    next(tmp_path.rglob("*.val")).write_bytes(b"damaged")
    assert cache.get("key") is None


def test_a_full_disk_only_loses_the_cached_value(tmp_path, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(diskcache.Disk, "_write", no_space)
    assert open_cache(tmp_path).set("key", np.ones(100_000)) is False


def test_a_cache_that_cannot_be_made_holds_nothing(tmp_path):
    (tmp_path / "in the way").touch()
    cache = open_cache(tmp_path / "in the way")
    cache.set("key", 1)
    assert cache.get("key") is None
