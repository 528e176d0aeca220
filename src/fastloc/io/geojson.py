"""Events and stations as GeoJSON points (RFC 7946)."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastloc.catalog.columns import EVENTS, Schema, WrongTable
from fastloc.catalog.table import Columns, Table, plain
from fastloc.errors import file_error
from fastloc.io.csv_tables import iso_times
from fastloc.io.headers import checked_header
from fastloc.io.records import table_from_records
from fastloc.io.sources import Source
from fastloc.io.text_blocks import open_text

OPENING, SEPARATOR, CLOSING = b'{"type": "FeatureCollection", "features": [\n', b",\n", b"\n]}\n"


def features(columns: Columns) -> Iterator[bytes]:
    """The third coordinate is height in metres, as the standard has it. A row with no position has no geometry."""
    cells = {name: _json_values(plain(column)) for name, column in columns.items()}
    for values in zip(*cells.values(), strict=True):
        row = dict(zip(cells, values, strict=True))
        latitude, longitude, depth_km = row["latitude"], row["longitude"], row.get("depth_km")
        height_m = row.get("elevation_m") if depth_km is None else round(-1000 * depth_km, 3)
        point = None
        if latitude is not None:
            position = [longitude - 360 * (longitude > 180), latitude, height_m]
            point = {"type": "Point", "coordinates": position[: 2 if height_m is None else 3]}
        named = {"id": row["event_id"]} if "event_id" in row else {}
        yield json.dumps({"type": "Feature", **named, "geometry": point, "properties": row}, allow_nan=False).encode()


def _json_values(column: np.ndarray) -> list[Any]:
    if column.dtype.kind == "M":
        return [time.decode() + "Z" if time else None for time in iso_times(column).tolist()]
    if column.dtype.kind == "S":
        return [text.decode(errors="replace") for text in column.tolist()]
    if column.dtype.kind == "f":
        # By way of text, so that single precision does not grow digits.
        exact = column if column.dtype == np.float64 else column.astype("S16").astype(np.float64)
        return list(np.where(np.isfinite(exact), exact, None).tolist())  # type: ignore[call-overload]
    return list(column.tolist())


def read_features(source: Source, schema: Schema) -> Table:
    """Properties are the columns. The third coordinate is not read, since its unit and sign differ among publishers."""
    try:
        with open_text(source) as file:
            collection = json.load(file, parse_float=str, parse_int=str, parse_constant=str)
        rows = [_row(feature, schema) for feature in collection["features"]]
    except json.JSONDecodeError as error:
        raise file_error(source.name, error.lineno, f"is not valid JSON: {error.msg}") from None
    except (RecursionError, UnicodeDecodeError):
        raise file_error(source.name, None, "is JSON that is nested too deeply, or is not UTF-8") from None
    except (KeyError, TypeError, AttributeError):
        raise WrongTable(f"{source}: is JSON, but no GeoJSON collection of points") from None
    names = list({name: None for row in rows for name in row})
    places = checked_header(names, schema, str(source)).places
    records = [
        (number, *(None if (cell := row.get(names[place])) is None else str(cell) for place in places.values()))
        for number, row in enumerate(rows, start=1)
    ]
    return table_from_records(records, list(places), schema, source.policy, source, "row")


def _row(feature: Any, schema: Schema) -> dict[str, Any]:
    position = (feature.get("geometry") or {}).get("coordinates") or ()
    named = {"id": feature["id"]} if "id" in feature and schema is EVENTS else {}
    return named | dict(zip(("longitude", "latitude"), position, strict=False)) | (feature.get("properties") or {})
