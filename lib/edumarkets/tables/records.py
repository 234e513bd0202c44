"""Read JSON: records, lines of records, the Census API's rows, and GeoJSON's features."""

import json
from typing import Any

import pandas as pd

from edumarkets.limits import require
from edumarkets.tables.grid import Grid, from_rows, from_values


def read_json(text: str, file: str) -> Grid:
    """The columns carry the names."""
    records = _records(_parse(text))
    if records and all(isinstance(record, list) for record in records):
        names, *rows = records
        require("rows", len(rows), file)
        values = from_rows(dict(enumerate([names, *rows])), file).iloc[1:].set_axis(names, axis=1)
    else:
        require("rows", len(records), file)
        values = pd.DataFrame([_flat(record) for record in records], dtype=object)
    return from_values(values)


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _records(content: Any) -> list[Any]:
    if isinstance(content, list):
        return content
    if "features" in content:
        return [_feature(feature) for feature in content["features"]]
    lists = [value for value in content.values() if isinstance(value, list)]
    if len(lists) == 1:
        return lists[0]
    if {"columns", "data"} <= content.keys():
        return [content["columns"], *content["data"]]
    if len(lists) == len(content):
        return [list(content), *map(list, zip(*lists, strict=True))]
    return [{"key": key, **record} for key, record in content.items()]


def _feature(feature: dict[str, Any]) -> dict[str, Any]:
    """A feature's properties, and its place if that is a point. ArcGIS has its own words."""
    record = dict(feature.get("properties") or feature.get("attributes") or {})
    if "id" in feature:
        record.setdefault("id", feature["id"])
    shape = feature.get("geometry") or {}
    point = shape.get("coordinates") or [shape.get("x"), shape.get("y")]
    if shape.get("type") == "MultiPoint" and len(point) == 1:
        point = point[0]
    if isinstance(point[0], int | float):
        record |= {"lat": point[1], "lon": point[0]}
    return record


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat
