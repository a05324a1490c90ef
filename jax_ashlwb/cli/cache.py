"""Keeping compiled code between runs of the command.

JAX writes an entry in place and never replaces one. So a run that is killed, or fills the disk,
leaves a truncated entry that every later run would fail to read, unless it is deleted here.
"""

import contextlib
import os
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import jax

# A truncated entry is among the newest, and checking this many bytes of them takes under 0.1 s.
CHECKED_BYTES = 4 << 20
_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # JAX packs with it where it is installed, and else with zlib
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


def enable() -> None:
    # Without a writable home there is no cache, and the command still works.
    with contextlib.suppress(OSError, RuntimeError):
        if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
            folder = Path(chosen)
        else:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jax_ashlwb"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
        delete_when_unreadable(folder)
        delete_truncated(folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def delete_truncated(folder: Path) -> None:
    """Delete those of the newest entries that do not unpack."""
    budget = CHECKED_BYTES
    for entry in sorted(folder.glob("*-cache"), key=lambda path: -path.stat().st_mtime_ns):
        budget -= entry.stat().st_size
        if budget < 0:
            break
        packed = entry.read_bytes()
        try:
            if not packed.startswith(_ZSTANDARD):
                zlib.decompress(packed)
        except zlib.error:
            entry.unlink(missing_ok=True)


def delete_when_unreadable(folder: Path) -> None:
    """Answer JAX's warning about any other bad entry by deleting that function's entries.

    The warning comes before JAX compiles, so the same run writes the entry again.
    """
    show = warnings.showwarning

    def delete(message: Warning | str, *details: Any, **more: Any) -> None:
        if unreadable := _UNREADABLE.match(str(message)):
            with contextlib.suppress(OSError):
                for entry in folder.glob("*-cache"):
                    if entry.name.rsplit("-", 2)[0] == unreadable[1]:
                        entry.unlink(missing_ok=True)
                return
        show(message, *details, **more)

    warnings.showwarning = delete
