"""Store the code that made a result, and read it back."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import Image

from crwalk.runtime.provenance.code import Code, running_code
from crwalk.runtime.provenance.installation import DIRTY
from crwalk.runtime.storage import try_record, write_record

BENCHMARK_RECORD = ".provenance.json"  # hidden, so that it is no part of the data


def read_provenance(path: Path) -> dict[str, Any]:
    """Of a score file, a picture, a curve or a model. Empty if there is none."""
    if path.suffix == ".jpg":
        with suppress(OSError, KeyError, ValueError), Image.open(path) as picture:
            return json.loads(picture.info["comment"])
        return {}
    if scores := try_record(path, "scores"):
        return scores.get("provenance", {})
    return try_record(path, "provenance") or {}


def codes_in(record: Mapping[str, Any]) -> list[Code]:
    """All the code in a provenance record. An early release's has none."""
    parts = (*record.get("resumed_from", ()), record)
    return _distinct(code for part in parts for code in part.get("code", ()))


def is_uncommitted(record: Mapping[str, Any]) -> bool:
    parts = (*record.get("resumed_from", ()), record)
    return any((part.get("commit") or "").endswith(DIRTY) for part in parts)


def record_data(path: Path, stages: Iterable[str], **facts: Any) -> None:
    """Write the record that lies beside a shard, or inside an unpacked benchmark."""
    write_record(path, "provenance", facts | {"code": list(map(running_code, stages))})


def shard_record(shard: Path) -> Path:
    return shard.with_suffix(".json")


def shard_codes(shards: Iterable[Path]) -> list[Code]:
    records = (read_provenance(shard_record(shard)) for shard in shards)
    return _distinct(code for record in records for code in codes_in(record))


def _distinct(codes: Iterable[Code]) -> list[Code]:
    return list({(code["stage"], code["hash"]): code for code in codes}.values())
