"""The only reader of published figures. What it returns fills only the columns named here."""

import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd


@cache
def published() -> dict[str, dict[str, Any]]:
    return tomllib.loads((files(__package__) / "published.toml").read_text(encoding="utf-8"))


def published_cells(table: str, key: str, columns: list[str]) -> dict[str, float | None]:
    values = published()[table].get(key, {}).get("values", [None] * len(columns))
    return {f"Published {name}": value for name, value in zip(columns, values, strict=True)}


def only_published(table: str, columns: list[str]) -> list[dict[str, Any]]:
    """Rows for the methods that cannot be run here."""
    return [
        {"Method": entry["label"]} | published_cells(table, key, columns)
        for key, entry in published()[table].items()
        if "label" in entry
    ]


def on_objects(objects: Sequence[str]) -> dict[str, float]:
    """Each supervised method's J&F in percent on these DAVIS objects. Empty if one is unknown.

    The scores of all 61 validation objects are from the DAVIS challenge's site, at 30be16f.
    """
    with (files(__package__) / "published.csv").open(encoding="utf-8") as file:
        scores = pd.read_csv(file, index_col="object")
    if not set(objects) <= set(scores.index):
        return {}
    return (100 * scores.loc[list(objects)].groupby("method").mean().mean(axis=1)).to_dict()


def citation(*tables: str) -> str:
    sources = dict.fromkeys(
        entry["source"] for table in tables for entry in published()[table].values()
    )
    return (
        "Published columns are quoted, not measured, and are for full-size models on the whole "
        f"real benchmark. Sources: {', '.join(sources)}. Tables and appendices are those of Jabri, "
        "Owens and Efros (2020)."
    )
