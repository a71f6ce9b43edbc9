"""The weights that have a name: `builtin`, its versions, and `authors`. This imports no torch."""

import struct
from pathlib import Path

from platformdirs.unix import Unix

from crwalk.encoders.references import is_hub_model, is_reference, split_choice
from crwalk.runtime.errors import InputError, RunError
from crwalk.runtime.storage import atomic, file_hash, matches, read_record
from crwalk.settings.training import Network, Train

FOLDER = Path(__file__).parent / "builtin"
# Newest first, with the SHA-256 of each. These names never move, while `builtin` names the first.
VERSIONS = {
    "builtin-3": "3dd52aee901e9aad8702c07f48a4bbfd1ce0458cc4abc3ae57fbb1f0cb9de9ae",
    "builtin-2": "ab709fa961def7daa482a40f97e0d4328975b4d65ea333d809ea9747a76c9155",
    "builtin-1": "3fd236ac444c05d9c4bbcb5634ae9531d48a64394f992e76042c2eb0e5c692b6",
}
NEWEST = next(iter(VERSIONS))
AUTHORS_URL = "https://github.com/ajabri/videowalk/raw/master/pretrained.pth"
AUTHORS_CHECKSUM = "git:7d3a446fc45567471ca98d5d43bce4810b3a5759"
LENGTH = struct.Struct("<Q")  # of the header of a safetensors file
ATTEMPTS = 2  # somebody is waiting, and may be offline


def is_name(weights: object) -> bool:
    """A file of the same name comes first."""
    return weights in ("builtin", *VERSIONS, "authors") and not Path(str(weights)).is_file()


def builtin_network() -> Network:
    record = read_record(FOLDER / "provenance.json", "provenance")
    return Train(**record["settings"]["train"]).network


def named_file(name: str) -> Path:
    if name == "authors":
        return _authors()
    if name == "builtin-1":
        return _first_version()
    return FOLDER / f"model-{version_of(name).removeprefix('builtin-')}.safetensors"


def version_of(name: str) -> str:
    return NEWEST if name == "builtin" else name


def resnet_file(weights: str) -> tuple[Path, str]:
    """The file that a training can start from, and the key after its # if there is one."""
    if is_hub_model(weights) or is_reference(weights):
        raise InputError(
            f"Training cannot start from {weights}. Give builtin, authors or a ResNet's checkpoint."
        )
    file, choice = split_choice(weights)
    return named_file(file) if is_name(file) else Path(file).expanduser(), choice


def _cached(file: str) -> Path:
    return Unix("crwalk").user_cache_path / file  # the same place on every system


def _first_version() -> Path:
    """It has the tensors of builtin-2, so only its header is shipped."""
    path = _cached("builtin-1.safetensors")
    if not (path.exists() and file_hash(path) == VERSIONS["builtin-1"]):
        header = (FOLDER / "model-1.header").read_bytes()
        second = named_file("builtin-2").read_bytes()
        tensors = second[LENGTH.size + LENGTH.unpack_from(second)[0] :]
        with atomic(path) as temporary:
            temporary.write_bytes(LENGTH.pack(len(header)) + header + tensors)
    return path


def _authors() -> Path:
    from crwalk.data.download import download

    path = _cached("authors.pth")
    advice = f"Fetch it on another machine, and put it at {path}."
    if not path.exists():
        try:
            download(AUTHORS_URL, path, AUTHORS_CHECKSUM, advice, ATTEMPTS)
        except RunError as error:
            raise InputError(str(error)) from None
    if not matches(path, AUTHORS_CHECKSUM):
        raise InputError(
            f"{path} is not the file at {AUTHORS_URL}: its checksum differs. "
            "Delete it to fetch it again."
        )
    return path
