"""Keeps the command's compiled programs between runs. They hold shapes, and none of the data.

JAX reads and writes the entries. It has no checksum for them, and never replaces a damaged one.
"""

import atexit
import contextlib
import os
import platform
import re
import zlib
from pathlib import Path

import platformdirs

MOST_BYTES = 2**24
NOISE = "Error (reading|writing) persistent compilation cache"  # After it, JAX compiles as usual.


def _checksum(entry: Path) -> bytes:
    return b"%08x" % zlib.crc32(entry.read_bytes())


def _remove(entry: Path) -> None:
    entry.unlink(missing_ok=True)
    entry.with_suffix(".sum").unlink(missing_ok=True)


def _processor() -> str:
    """Machines can share a home folder, and code for one processor can crash another."""
    try:
        found = re.search(r"(?m)^(flags|Features).*", Path("/proc/cpuinfo").read_text())
    except OSError:
        found = None
    return f"{zlib.crc32((found[0] if found else platform.node()).encode()):08x}"


def _open(folder: Path) -> None:
    """Leaves only sound entries, or raises `OSError`."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    held = folder.stat()
    if hasattr(os, "getuid") and (held.st_uid != os.getuid() or held.st_mode & 0o022):
        raise PermissionError("Others could put code there.")
    for entry in folder.glob("*-cache"):
        beside = entry.with_suffix(".sum")
        if not beside.is_file() or beside.read_bytes() != _checksum(entry):
            _remove(entry)


def close(folder: Path) -> None:
    """Seals the new entries, and drops the oldest beyond the limit."""
    with contextlib.suppress(OSError):
        size = 0
        for entry in sorted(
            folder.parent.glob("programs-*/*-cache"), key=lambda one: -one.stat().st_mtime
        ):
            size += entry.stat().st_size
            if size > MOST_BYTES:
                _remove(entry)
            elif not entry.with_suffix(".sum").exists():
                entry.with_suffix(".sum").write_bytes(_checksum(entry))


def keep_programs() -> None:
    """For a process of our own, before JAX is imported. JAX's own settings come first."""
    given = os.environ.get("JAXROC_CACHE")
    if given == "off" or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = (
            Path(given or platformdirs.user_cache_dir("jaxroc")).expanduser()
            / f"programs-{_processor()}"
        )
        _open(folder)
    except (OSError, RuntimeError):  # The second, where there is no home folder.
        return
    atexit.register(close, folder)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    # On some processors XLA logs an error at each load, about options that only tune the code.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
