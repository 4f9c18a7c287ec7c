"""The cache of compiled kernels."""

import errno
import fcntl
import os
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numba
import pytest
from running import command

from hpcalt import jit, kernel_sharing

MODULE = """
from constants import STEP
from hpcalt.jit import kernel

@kernel
def stepped(value):
    return value + STEP

print(stepped(1), len(stepped.stats.cache_hits))
"""


def test_a_kernel_is_reused_until_a_constant_of_another_file_changes(tmp_path):
    (tmp_path / "stepping.py").write_text(MODULE)

    def value_and_hits(step):
        (tmp_path / "constants.py").write_text(f"STEP = {step}")
        return command(program=("-B", tmp_path / "stepping.py")).stdout.split()

    assert [value_and_hits(step) for step in (2, 2, 5)] == [["3", "0"], ["3", "1"], ["6", "0"]]


def doubled(value):
    return 2 * value


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def hits():
    """How often a new kernel of `doubled` finds itself in the cache."""
    compiled = jit.kernel(doubled)
    assert compiled(21) == 42
    return len(compiled.stats.cache_hits)


@pytest.mark.parametrize(
    "damage",
    [lambda old: old[:-100], lambda old: b"", lambda old: old[:900] + bytes(500) + old[1400:]],
    ids=["cut", "empty", "zeroed"],
)
def test_a_bad_entry_is_compiled_again_and_replaced(cache, damage):
    assert hits() == 0
    (entry,) = (path for path in cache.rglob("*") if path.is_file())
    entry.write_bytes(damage(entry.read_bytes()))
    assert [hits(), hits()] == [0, 1]


def test_a_failing_file_system_costs_only_the_compiling(cache, monkeypatch):
    assert [hits(), hits()] == [0, 1]
    compiled, stale = jit.kernel(doubled), Mock(side_effect=OSError(errno.ESTALE, "Stale handle"))
    with monkeypatch.context() as failing:
        for owner, name in ((Path, "open"), (os, "makedirs")):
            failing.setattr(owner, name, stale)
        assert compiled(4) == 8
    assert not compiled.stats.cache_hits


@pytest.mark.parametrize("change", ["renamed", "new arguments"])
def test_kernels_go_uncached_if_numba_changes_its_cache(cache, monkeypatch, change):
    from numba.core import caching

    if change == "renamed":
        begin = caching.Cache.__init__
        monkeypatch.setattr(
            caching.Cache, "__init__", lambda own, f: begin(own, f) or delattr(own, "_cache_file")
        )
    else:
        monkeypatch.setattr(caching.IndexDataCacheFile, "load", lambda own, key, more: None)
    assert [hits(), hits()] == [0, 0] and jit.cache_folder() is None
    assert not any(path.is_file() for path in cache.rglob("*"))


def test_a_process_compiles_ahead_while_another_has_its_kernel(cache, monkeypatch):
    first, later = jit.kernel(doubled), jit.kernel(lambda value: value / 2)
    monkeypatch.setitem(sys.modules, "ahead", SimpleNamespace(later=later))
    job = [f"{__name__} doubled (int64,)", "ahead gone (int64,)", "ahead later (float32,)"]
    monkeypatch.setattr(kernel_sharing, "recorded_jobs", lambda: [["another job"], job])
    assert hits() == 0
    (entry,) = cache.rglob("*.nbc")
    aside = entry.rename(cache / "aside")
    with entry.with_suffix(".lock").open("w") as others_claim:
        fcntl.flock(others_claim, fcntl.LOCK_EX)
        # The other process finishes once this one has nothing left to do but wait.
        monkeypatch.setattr(kernel_sharing.time, "sleep", lambda _: aside.rename(entry))
        assert first(1) == 2
    assert len(first.stats.cache_hits) == 1 and later.signatures == [(numba.float32,)]


def test_the_recorded_order_names_the_kernels_of_today():
    def is_current(line):
        try:
            compiled, signature = kernel_sharing.parse(line)
        except (ImportError, AttributeError):
            return False
        return len(signature) == compiled.py_func.__code__.co_argcount

    lines = {line for job in kernel_sharing.recorded_jobs() for line in job}
    assert sum(map(is_current, lines)) > 0.75 * len(lines) > 0, "run: make kernel-order"
