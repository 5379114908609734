"""Versioned files of arrays and JSON: written atomically, read without pickle."""

import errno
import json
import math
import os
import secrets
import shutil
import stat
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamcfsa.errors import InputError

HEADER = "streamcfsa.json"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete and on disk."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".streamcfsa-{secrets.token_hex(8)}.tmp"
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():
            with Path(path).open("wb") as device:
                yield device
            return
        # Until it has the permissions of the file that it replaces, it is its owner's alone.
        mode = 0o600 if target.exists() else 0o666
        file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        try:
            with file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            put_in_place(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from error


def put_in_place(draft: Path, path: Path) -> None:
    """As if `path` had been written over: a link stays one, and so do owner and permissions."""
    target = Path(os.path.realpath(path))
    with suppress(FileNotFoundError):
        earlier = target.stat()
        with suppress(OSError, AttributeError):  # not everyone may, and Windows has no owners
            os.chown(draft, -1, earlier.st_gid)
            os.chown(draft, earlier.st_uid, -1)
        if stat.S_ISREG(earlier.st_mode):
            with suppress(PermissionError):  # some disks have no permissions
                draft.chmod(stat.S_IMODE(earlier.st_mode))
    try:
        draft.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV or draft.parent == target.parent:
            raise
        with draft.open("rb") as source, replacing(target) as file:
            shutil.copyfileobj(source, file)
        draft.unlink()


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    meta: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> None:
    """Write an uncompressed NPZ file with a JSON header, at exactly `path`."""
    header = json.dumps({"kind": kind, "version": version, "meta": dict(meta)})
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), header)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_archive(
    path: str | os.PathLike[str], kind: str, newest_version: int
) -> tuple[int, dict[str, Any], dict[str, NDArray[Any]]]:
    """Return the version, the meta data and the arrays that `write_archive` stored."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > Path(path).stat().st_size:
                raise ValueError("it is compressed")
            header = json.loads(archive.read(HEADER))
            _check_header(path, header, kind, newest_version)
            arrays = {}
            for name in archive.namelist():
                if name != HEADER:
                    arrays[name.removesuffix(".npy")] = _read_array(archive, name)
            return header["version"], dict(header["meta"]), arrays
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from error
    except Exception as error:  # zipfile and NumPy raise a dozen types on damaged input
        raise InputError(
            f"{path}: not a saved {kind}, or damaged ({error}); give a file that save() wrote"
        ) from error


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    npy = np.lib.format
    with archive.open(name) as member:
        is_first_version = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
        # NumPy sets aside whatever the header claims.
        if math.prod(shape) * max(dtype.itemsize, 1) > archive.getinfo(name).file_size:
            raise ValueError(f"{name} is shorter than its shape says")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _check_header(
    path: str | os.PathLike[str], header: dict[str, Any], kind: str, newest_version: int
) -> None:
    if header["kind"] != kind:
        raise InputError(f"{path}: holds a saved {header['kind']!r}, not a saved {kind}")
    version = header["version"]
    if type(version) is not int or version < 1:
        raise ValueError("it has no valid version")
    if version > newest_version:
        raise InputError(
            f"{path}: format version {version} is newer than this release reads "
            f"({newest_version}); upgrade streamcfsa"
        )
