"""A plan's table as CSV and as GeoJSON."""

import json

import pandas as pd

from edumarkets.report import tables


def to_csv(table: pd.DataFrame) -> str:
    return tables.to_csv(_rounded(table))


def to_geojson(table: pd.DataFrame) -> str:
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row["lon"], row["lat"]]},
            "properties": row,
        }
        for row in json.loads(_rounded(table).to_json(orient="records"))
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1) + "\n"


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    places = dict.fromkeys(table.select_dtypes(float), 1) | {"lat": 6, "lon": 6, "svi": 3}
    return table.round(places)
