"""Hold a model on a hub at the commit that a preset first got, since its name may move on."""

from typing import TYPE_CHECKING

from crwalk.encoders.references import split_choice
from crwalk.runtime.locks import locked
from crwalk.runtime.storage import write_text

if TYPE_CHECKING:
    from crwalk.pipeline.assets import Asset

DOWNLOAD_WAIT = 3600.0  # seconds, for another job that fetches the model


def pinned_location(weights: "Asset") -> str:
    """What to load. The first call for a model on a hub fetches it, and records its commit."""
    location, pin = str(weights.find()), weights.pin
    if not pin:
        return location
    model, choice = split_choice(location)
    if not pin.exists():
        from crwalk.encoders import hub

        pin.parent.mkdir(parents=True, exist_ok=True)
        with locked(pin.with_name(f".{pin.name}.lock"), pin, DOWNLOAD_WAIT, tidy=True):
            if not pin.exists():
                hub.build(model)
                if not (commit := hub.cached_commit(model)):
                    return location
                write_text(pin, f"{commit}\n")
    return f"{model.partition('@')[0]}@{hub_commit(weights)}{'#' if choice else ''}{choice}"


def hub_commit(weights: "Asset") -> str | None:
    return weights.pin.read_text().strip() if weights.pin and weights.pin.exists() else None
