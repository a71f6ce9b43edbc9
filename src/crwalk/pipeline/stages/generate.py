"""Generate synthetic data."""

from pathlib import Path

from crwalk.runtime.provenance.code import running_code
from crwalk.settings.sources import Synthetic


def generate(source: str, settings: Synthetic | None, archive: Path) -> None:
    from crwalk.data import synthetic

    assert settings
    running_code("generate")
    synthetic.generate(source, settings, archive)
