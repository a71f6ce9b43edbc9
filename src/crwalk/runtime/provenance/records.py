"""Store the code that made a result, and read it back."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from crwalk.runtime.provenance.code import Code, running_code
from crwalk.runtime.provenance.installation import DIRTY
from crwalk.runtime.storage import try_record, write_record

BENCHMARK_RECORD = ".provenance.json"  # hidden, so that it is no part of the data


def codes_in(record: Mapping[str, Any], *stages: str) -> list[Code]:
    """All the code in a provenance record. An early release's has none, and stands for `stages`."""
    found = []
    for part in (*record.get("resumed_from", ()), record):
        stored = part.get("code") or [{"stage": stage} for stage in stages]
        found += [Code.model_validate(code) for code in stored]
    return distinct(found)


def training_codes(record: Mapping[str, Any]) -> list[Code]:
    return codes_in(record, "train", "resample")


def is_uncommitted(record: Mapping[str, Any]) -> bool:
    parts = (*record.get("resumed_from", ()), record)
    return any((part.get("commit") or "").endswith(DIRTY) for part in parts)


def distinct(codes: Iterable[Code]) -> list[Code]:
    return list({(code.stage, code.hash): code for code in codes}.values())


def record_data(path: Path, stages: Iterable[str], **facts: Any) -> None:
    """Write the record that lies beside a shard, or inside an unpacked benchmark."""
    code = [running_code(stage).model_dump() for stage in stages]
    write_record(path, "provenance", facts | {"code": code})


def shard_record(shard: Path) -> Path:
    return shard.with_suffix(".json")


def shard_codes(shards: Iterable[Path]) -> list[Code]:
    records = (try_record(shard_record(shard), "provenance") or {} for shard in shards)
    return distinct(code for record in records for code in codes_in(record, "resample"))
