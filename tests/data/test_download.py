import hashlib
import io
import random
import tarfile
import zipfile

import pytest

from crwalk.data import archives, download
from crwalk.runtime.errors import InputError, RunError
from crwalk.runtime.storage import matches
from support.videos import tar

CONTENT = random.Random(0).randbytes(5000)
CHECKSUM = f"sha256:{hashlib.sha256(CONTENT).hexdigest()}"
ADVICE = "Put a copy here."


@pytest.fixture
def fetch(server, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "FIRST_WAIT", 0.001)
    monkeypatch.setattr(download, "TIMEOUT", 1.0)
    server.add("file", CONTENT)

    def get(name="file", checksum=CHECKSUM):
        download.download(server.url(name), tmp_path / "file", checksum, ADVICE)
        return (tmp_path / "file").read_bytes()

    return get


@pytest.mark.parametrize(
    ("faults", "ranges"),
    [
        ([], [None]),
        (["cut", "cut"], [None, "bytes=1000-", "bytes=2000-"]),
        (["cut", "no range"], [None, "bytes=1000-"]),
        ([503, 503], [None] * 3),
        (["stall"], [None, "bytes=1000-"]),
    ],
)
def test_a_bad_connection_ends_in_the_right_file(server, fetch, tmp_path, faults, ranges):
    server.faults = list(faults)
    assert fetch(checksum=None) == CONTENT
    assert server.ranges == ranges
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("changed", [False, True])
def test_a_later_run_resumes_unless_the_file_changed(server, fetch, tmp_path, changed):
    server.faults = ["cut", *[503] * download.ATTEMPTS]
    with pytest.raises(RunError, match=f"503. {ADVICE}"):
        fetch()
    assert not (tmp_path / "file").exists()
    server.faults, content = [], CONTENT[::-1] if changed else CONTENT
    server.add("file", content)
    assert fetch(checksum=None) == content
    assert server.ranges[-1] == "bytes=1000-"


def test_waits_grow(server, fetch, monkeypatch):
    waits = []
    monkeypatch.setattr(download.time, "sleep", waits.append)
    server.faults = [503] * 3
    fetch()
    assert waits == [0.001, 0.002, 0.004]


@pytest.mark.parametrize(
    ("content", "checksum", "cause"),
    [
        (None, None, "404"),
        (b"\n<!DOCTYPE html><title>Sign in</title>", None, "a web page"),
        (b"", None, "nothing"),
        (CONTENT[:-1], CHECKSUM, "checksum"),
    ],
    ids=["404", "html", "empty", "checksum"],
)
def test_a_wrong_answer_leaves_no_file_and_says_what_to_do(
    server, fetch, tmp_path, content, checksum, cause
):
    if content is not None:
        server.add("other", content)
    with pytest.raises(InputError, match=f"{cause}.*{ADVICE}"):
        fetch("other", checksum)
    assert not (tmp_path / "file").exists()
    assert len(server.ranges) == 1


def test_kinds_of_checksum(tmp_path):
    (tmp_path / "f").write_bytes(b"hello\n")
    assert matches(tmp_path / "f", "git:ce013625030ba8dba906f756967f9e9ca394464a")
    assert matches(tmp_path / "f", "md5:b1946ac9")
    assert not matches(tmp_path / "f", "md5:b1946ac8")


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def unpack(tmp_path, content):
    (tmp_path / "a.tar.gz").write_bytes(content)
    archives.unpack(tmp_path / "a.tar.gz", tmp_path / "in/out")
    return {p.name: p.read_bytes() for p in (tmp_path / "in").rglob("*") if not p.is_dir()}


@pytest.mark.parametrize("pack", [tar, zipped, lambda members: tar(members, "w")])
def test_archives_are_known_by_content_and_checked(tmp_path, pack):
    content = pack(
        {"./deep/a": CONTENT, "b": CONTENT[::-1], "deep/.AppleDouble/a": b"", "._b": b""}
    )
    assert unpack(tmp_path, content) == {"a": CONTENT, "b": CONTENT[::-1]}
    for length in (0, 100, 3000, 5632):  # the last is where a plain tar's first member ends
        with pytest.raises(InputError, match="cut, damaged or not an archive"):
            unpack(tmp_path, content[:length])


@pytest.mark.parametrize("pack", [tar, zipped])
@pytest.mark.parametrize("name", ["../up", "a/../../up", "..\\up", "{tmp}/in/up"])
def test_no_member_leaves_its_folder(tmp_path, pack, name):
    with pytest.raises(InputError, match="leaves its folder"):
        unpack(tmp_path, pack({name.format(tmp=tmp_path): b"x"}))
    assert not (tmp_path / "in/up").exists()


def test_links_are_not_made(tmp_path):
    buffer, link = io.BytesIO(), tarfile.TarInfo("link")
    link.type, link.linkname = tarfile.SYMTYPE, ".."
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(link)
        archive.addfile(tarfile.TarInfo("link/up"), io.BytesIO())
    unpack(tmp_path, buffer.getvalue())
    assert not (tmp_path / "in/up").exists()
    assert not (tmp_path / "in/out/link").is_symlink()


def test_an_oversized_member_is_refused_from_its_header(tmp_path):
    huge = tarfile.TarInfo("huge")
    huge.size = archives.MAX_BYTES + 1
    with pytest.raises(InputError, match="limit of 100 GB"):
        unpack(tmp_path, huge.tobuf())
