"""Unpack tar and zip archives, whatever their names claim."""

import gzip
import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from crwalk.runtime.errors import Damaged, InputError
from crwalk.runtime.folders import is_stray

# A Kinetics archive unpacks to about 1.5 GB in 1,000 files.
MAX_BYTES = 100 * 10**9
MAX_FILES = 2_000_000
DAMAGE = (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error)


def unpack(archive: Path, folder: Path) -> None:
    """Write the regular files only. Links and devices are never made, so none can lead out."""
    folder.mkdir(parents=True, exist_ok=True)
    with _reporting_damage(archive):
        _check_size(archive, shutil.disk_usage(folder).free)
        for name, _, content in _members(archive):
            path = PurePosixPath(name.replace("\\", "/"))
            if PureWindowsPath(name).anchor or ".." in path.parts:
                raise InputError(f"{archive} has a member that leaves its folder: {name!r}.")
            if not any(map(is_stray, path.parts)):
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                with (folder / path).open("wb") as file:
                    shutil.copyfileobj(content, file)


def check_archive(archive: Path) -> None:
    """Read it to its end, which checks its checksums, and keep nothing."""
    with _reporting_damage(archive):
        _check_size(archive, MAX_BYTES)
        for _, _, content in _members(archive):
            while content.read(1 << 20):
                pass


def _check_size(archive: Path, free: int) -> None:
    """By the members' headers, before a byte is written."""
    total = 0
    for count, (_, size, _) in enumerate(_members(archive), 1):
        total += size
        if total > MAX_BYTES or count > MAX_FILES:
            limits = f"{MAX_BYTES // 10**9} GB or {MAX_FILES:,} files"
            raise InputError(f"{archive} unpacks to more than the limit of {limits}.")
        if total > free:
            raise InputError(
                f"{archive} unpacks to at least {total / 1e9:.1f} GB, but only "
                f"{free / 1e9:.1f} GB are free."
            )


@contextmanager
def _reporting_damage(archive: Path) -> Iterator[None]:
    try:
        yield
    except (*DAMAGE, EOFError) as error:
        cause = str(error).splitlines()[0]
        raise Damaged(f"{archive} is cut, damaged or not an archive: {cause}") from None


def _members(archive: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    with archive.open("rb") as file:
        is_zip = file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    if is_zip:
        with zipfile.ZipFile(archive) as zipped:
            for info in zipped.infolist():
                if not info.is_dir():
                    with zipped.open(info) as content:
                        yield info.filename, info.file_size, content
        return
    with tarfile.open(archive) as tar:
        for member in tar:
            if member.isfile() and (stream := tar.extractfile(member)):
                yield member.name, member.size, stream
        # tarfile takes a cut between members for the end, and stops short of gzip's checksum.
        tar.fileobj.seek(tar.offset)
        if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("its end marker is missing")
        while tar.fileobj.read(1 << 20):
            pass
