"""Downloads that resume, retry and are checked before they count."""

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import requests
import urllib3

from crwalk.data.archives import check_archive, unpack
from crwalk.runtime.console import log, progress
from crwalk.runtime.errors import Damaged, InputError, RunError
from crwalk.runtime.locks import locked
from crwalk.runtime.privacy import public_address
from crwalk.runtime.storage import atomic, copy, digest, matches
from crwalk.settings.sources import Download

ATTEMPTS = 8  # in a row that bring no new bytes
FIRST_WAIT, LONGEST_WAIT = 1.0, 60.0  # seconds
TIMEOUT = 60.0
RETRIED_STATUSES = {408, 425, 429, 500, 502, 503, 504}


class Interrupted(Exception):
    """Worth another attempt."""


def download(
    url: str,
    path: Path,
    checksum: str | None,
    advice: str,
    attempts: int | None = None,
    is_archive: bool = False,
) -> None:
    """`advice` ends every error, and says what to do without this address."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{digest(url)}.partial")
    tag = partial.with_suffix(".tag.partial")  # which version of the file the bytes are from
    # The partial file has a fixed name, so that a later run can resume it.
    with locked(partial.with_suffix(".lock"), path, wait=math.inf, tidy=True):
        for is_last in (False, True):
            if path.exists():  # the process that held the lock has fetched it
                return
            _transfer(url, partial, tag, path.name, advice, attempts or ATTEMPTS)
            try:
                _check(url, partial, checksum, advice)
                if is_archive and not checksum:
                    check_archive(partial)
                partial.replace(path)
            except Damaged:
                if is_last:
                    raise InputError(
                        f"{public_address(url)} sent a cut or damaged archive twice. "
                        f"The next run fetches it again. {advice}"
                    ) from None
                log.warning(
                    "%s sent a cut or damaged archive. Fetching it again.", public_address(url)
                )
            finally:
                partial.unlink(missing_ok=True)
                tag.unlink(missing_ok=True)


def _transfer(url: str, partial: Path, tag: Path, name: str, advice: str, attempts: int) -> None:
    partial.touch()
    failures, most = 0, partial.stat().st_size
    while True:
        try:
            _continue(url, partial, tag, name, advice)
            return
        except (Interrupted, requests.RequestException, urllib3.exceptions.HTTPError) as error:
            if isinstance(error, ValueError):
                raise InputError(
                    f"{public_address(url)} is not an http or https address. {advice}"
                ) from None
            size = partial.stat().st_size
            failures, most = 1 if size > most else failures + 1, max(most, size)
            cause = _cause(error)
            if failures >= attempts:
                raise RunError(
                    f"{public_address(url)} failed {failures} times: {cause}. {advice}"
                ) from None
            wait = min(LONGEST_WAIT, FIRST_WAIT * 2 ** (failures - 1))
            log.warning("%s: %s. Trying again in %g s.", public_address(url), cause, wait)
            time.sleep(wait)


def _cause(error: BaseException) -> str:
    """Not in the words of requests, which repeat the address with its token."""
    while deeper := error.__cause__ or error.__context__:
        error = deeper
    if isinstance(error, Interrupted):
        return str(error)
    return getattr(error, "strerror", None) or type(error).__name__


def _continue(url: str, partial: Path, tag: Path, name: str, advice: str) -> None:
    have = partial.stat().st_size
    headers = {"Accept-Encoding": "identity"}
    if have:
        headers["Range"] = f"bytes={have}-"
        if tag.exists() and (version := tag.read_text()):
            headers["If-Range"] = version
    with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT) as response:
        status, span = response.status_code, response.headers.get("Content-Range", "")
        if status == 416 and span == f"bytes */{have}":
            return
        if status == 416 or (status == 206 and not span.startswith(f"bytes {have}-")):
            partial.write_bytes(b"")
            raise Interrupted("the server cannot resume here")
        if status in RETRIED_STATUSES:
            raise Interrupted(f"status {status}")
        if status not in (200, 206):
            raise InputError(f"{public_address(url)} answered {status} {response.reason}. {advice}")
        if status == 200:  # the server ignored Range, or the file has changed
            have = 0
            partial.write_bytes(b"")
            strong = response.headers.get("ETag", "").startswith('"')
            tag.write_text(response.headers.get("ETag" if strong else "Last-Modified", ""))
        length = (
            span.rpartition("/")[2] if status == 206 else response.headers.get("Content-Length", "")
        )
        total = int(length) if length.isdigit() else None
        with partial.open("ab") as file, progress(f"Downloading {name}", total, have) as advance:
            while chunk := response.raw.read1(1 << 20, decode_content=False):
                advance(file.write(chunk))
        if total is not None and partial.stat().st_size != total:
            raise Interrupted(f"got {partial.stat().st_size:,} of {total:,} bytes")


def _check(url: str, path: Path, checksum: str | None, advice: str) -> None:
    with path.open("rb") as file:
        start = file.read(512)
    if not start or re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml)", start, re.I):
        sent = "a web page" if start else "nothing"
        raise InputError(f"{public_address(url)} sent {sent}, not the file. {advice}")
    if checksum and not matches(path, checksum):
        raise InputError(f"{public_address(url)} does not match its checksum {checksum}. {advice}")


def fetch(origin: Download | Path, out: Path, advice: str, is_archive: bool = False) -> None:
    """Download a file, or copy one that is on this machine."""
    if isinstance(origin, Path):
        copy(origin, out)
    else:
        download(str(origin.url), out, origin.checksum, advice, is_archive=is_archive)


@contextmanager
def discarded_if_damaged(downloaded: Path) -> Iterator[None]:
    try:
        yield
    except Damaged as error:
        downloaded.unlink()
        raise InputError(f"{error}. It was deleted, and the next run fetches it again.") from None


def fetch_and_unpack(
    files: Sequence[Download | Path],
    out: Path,
    downloads: Path,
    advice: str,
    check: Callable[[Path], object] = lambda folder: None,
) -> None:
    """Unpack archives into one folder. Downloads are kept until that folder has passed `check`."""
    remote = [file for file in files if isinstance(file, Download)]
    fetched = {file: downloads / f"{out.name}-{digest(file.url)}" for file in remote}
    for file, path in fetched.items():
        fetch(file, path, advice, is_archive=True)
    with atomic(out) as folder:
        for archive in fetched.values():
            with discarded_if_damaged(archive):
                unpack(archive, folder)
        for archive in (file for file in files if isinstance(file, Path)):
            unpack(archive, folder)
        check(folder)
    for path in fetched.values():
        path.unlink()
