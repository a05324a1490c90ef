import zlib

import pytest

from tests.helpers import finish, start_python

PROGRAM = """
import jax, numpy
from jax_ashlwb.cli import cache
cache.enable()
def thrice(x): return 3 * x
def twice(x): return 2 * x
def once(x): return x + 0
print(*(jax.jit(f)(numpy.float32(7)) for f in (thrice, twice, once)))
"""


@pytest.mark.exhaustive
@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR"])
def test_damaged_entries_are_written_again(tmp_path, variable):
    def run(**more):
        environment = {"JAX_COMPILATION_CACHE_DIR": "", variable: str(tmp_path)}
        return finish(start_python("-c", PROGRAM, **environment, **more))

    assert run() == ("21.0 14.0 7.0\n", "")
    sound, cut, garbled = (next(tmp_path.rglob(f"jit_{f}-*")) for f in ("once", "twice", "thrice"))
    written = sound.stat().st_mtime_ns
    cut.write_bytes(cut.read_bytes()[:100])
    garbled.write_bytes(zlib.compress(b"no program"))
    assert run() == ("21.0 14.0 7.0\n", "")
    assert sound.stat().st_mtime_ns == written
    log = run(JAX_LOG_COMPILES="1")[1]
    assert all(f"cache hit for 'jit_{name}'" in log for name in ("twice", "thrice"))
