"""One writer at a time for each result. A claim ends with its process, however that ends."""

import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamcfsa.errors import InputError

# A command's claim also covers the functions that it calls.
_held: set[Path] = set()


@contextmanager
def claim(path: Path, what: Path | None = None) -> Iterator[None]:
    """Refuse if another process has claimed this file. `what` is how the user named it."""
    target = Path(os.path.realpath(path))
    lock = target.parent / f".streamcfsa-{zlib.crc32(os.fsencode(target.name)):08x}.lock"
    # A device or a pipe has nothing to lose.
    if lock in _held or (os.path.exists(target) and not target.is_file()):  # noqa: PTH110
        yield
        return
    try:
        descriptor = _lock(lock)
    except (BlockingIOError, FileExistsError):
        raise InputError(
            f"{what or path} is being written by another streamcfsa; "
            "wait for it to end, or choose another name"
        ) from None
    except OSError as error:
        raise InputError(f"{what or path}: cannot write there: {error.strerror}") from None
    _held.add(lock)
    try:
        yield
    finally:
        _held.remove(lock)
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _lock(path: Path) -> int:
    if sys.platform == "win32":  # which deletes such a file when its process ends
        return os.open(path, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
    import fcntl

    while True:
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:  # some network disks have no locks
            return descriptor
        # The last holder may have removed the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
