"""The weights that have a name: `builtin`, its versions, and `authors`. This imports no torch."""

from pathlib import Path

from platformdirs.unix import Unix

from crwalk.encoders.references import is_hub_model, is_reference, split_choice
from crwalk.runtime.errors import InputError, RunError
from crwalk.runtime.storage import matches, read_record
from crwalk.settings.training import Network, Train

BUILTIN = Path(__file__).parent / "builtin" / "model.safetensors"
# Newest first. These names never move, while `builtin` names the first of them.
VERSIONS = {"builtin-2": BUILTIN, "builtin-1": BUILTIN.with_name("model-1.safetensors")}
SHIPPED = {"builtin": BUILTIN, **VERSIONS}
AUTHORS_URL = "https://github.com/ajabri/videowalk/raw/master/pretrained.pth"
AUTHORS_CHECKSUM = "git:7d3a446fc45567471ca98d5d43bce4810b3a5759"
ATTEMPTS = 2  # somebody is waiting, and may be offline


def is_name(weights: object) -> bool:
    """A file of the same name comes first."""
    return weights in (*SHIPPED, "authors") and not Path(str(weights)).is_file()


def builtin_network() -> Network:
    record = read_record(BUILTIN.with_name("provenance.json"), "provenance")
    return Train(**record["settings"]["train"]).network


def named_file(name: str) -> Path:
    return SHIPPED.get(name) or _authors()


def resnet_file(weights: str) -> tuple[Path, str]:
    """The file that a training can start from, and the key after its # if there is one."""
    if is_hub_model(weights) or is_reference(weights):
        raise InputError(
            f"Training cannot start from {weights}. Give builtin, authors or a ResNet's checkpoint."
        )
    file, choice = split_choice(weights)
    return named_file(file) if is_name(file) else Path(file).expanduser(), choice


def _authors() -> Path:
    from crwalk.data.download import download

    path = Unix("crwalk").user_cache_path / "authors.pth"  # the same place on every system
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
