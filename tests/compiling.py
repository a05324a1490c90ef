"""Compiling is most of the suite's time, so tests share their programs and optimise few of them."""

from pathlib import Path

import jax
import pytest

# Each program takes memory mappings, and Linux allows a process 65,530 of them.
MAPPINGS, MAPPING_LIMIT = Path("/proc/self/maps"), 20_000
_was_optimised = False


def _is_optimised(node):
    return node.get_closest_marker("optimised") is not None


def pytest_collection_modifyitems(items):
    """Programs are shared among tests that compile alike, so those run together."""
    items.sort(key=lambda item: not _is_optimised(item))


@pytest.fixture(autouse=True)
def _compile(request, monkeypatch):
    """In full for a test marked `optimised`, which gets no program that was compiled quickly."""
    global _was_optimised
    optimised = _is_optimised(request.node)
    if optimised != _was_optimised:
        jax.clear_caches()
    _was_optimised = optimised
    jax.config.update("jax_disable_most_optimizations", not optimised)
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(int(not optimised)))  # for children


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    yield
    if not MAPPINGS.exists() or MAPPINGS.read_bytes().count(b"\n") > MAPPING_LIMIT:
        jax.clear_caches()
