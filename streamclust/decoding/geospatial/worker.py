"""Reads a geospatial file with GDAL. It runs as a script, in a process of its own.

GDAL picks a driver from the content, and some drivers open whatever path or URL a file names.
Drivers can be switched off only for a whole process, which must not be that of a program that
uses streamclust as a library. A crash on a damaged file also ends only this process.

With no argument it prints the drivers to switch off. Otherwise it answers each line of JSON on
standard input with a line of JSON. For a request to read a layer, an Arrow stream follows.
"""

import contextlib
import json
import sqlite3
import sys
import warnings
from pathlib import Path
from typing import Any

DRIVERS = {"ESRI Shapefile", "GPKG", "FlatGeobuf", "LIBKML", "KML", "GPX"}
BATCH_ROWS = 16_384
BATCH_CELLS = 1 << 18


def main() -> None:
    # pyogrio imports these if it can, which takes a second.
    sys.modules.update(dict.fromkeys(["geopandas", "pandas", "pyproj", "shapely"]))  # type: ignore[arg-type]
    import pyogrio

    others = set(pyogrio.list_drivers()) - DRIVERS
    if not sys.argv[1:]:
        print(",".join(sorted(others)))
        return
    if others:
        sys.exit(f"GDAL's drivers {', '.join(sorted(others))} cannot be switched off")
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        request = json.loads(line)
        try:
            _send_layer(**request) if "layer" in request else _send(_layers(**request))
        except Exception as error:  # GDAL raises many types for a damaged file.
            sys.exit(" ".join(str(error).split()) or type(error).__name__)


def _layers(path: str) -> list[list[str | None]]:
    """Return each layer's name and type of geometry."""
    import pyogrio

    if path.endswith(".gpkg"):
        _check_tables(Path(path).resolve())
    return list(pyogrio.list_layers(path).tolist())


def _check_tables(path: Path) -> None:
    """Refuse tables and views that plain SQLite cannot read: GDAL's extensions open other files."""
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as database:
        query = "SELECT name FROM sqlite_master WHERE lower(type) IN ('table', 'view')"
        names = [name for (name,) in database.execute(query)]
        if "gpkg_contents" not in names:
            raise ValueError("it is an SQLite database of another kind. Export its table as CSV")
        for name in names:
            try:
                database.execute('SELECT * FROM "{}" LIMIT 0'.format(name.replace('"', '""')))
            except sqlite3.OperationalError as error:
                raise ValueError(
                    f"its table {name!r} needs an extension of SQLite ({error}). "
                    "Export the layer to a file of its own"
                ) from None


def _send_layer(path: str, layer: int, encoding: str | None, peek: bool) -> None:
    """Send the layer's facts and features. To `peek` is to send at most the first feature."""
    import pyarrow as pa
    from pyogrio.raw import open_arrow

    options = {"layer": layer, "encoding": encoding, "use_pyarrow": True, "return_fids": True}
    with open_arrow(path, **options) as (facts, _):
        rows = 1 if peek else min(BATCH_ROWS, BATCH_CELLS // (len(facts["fields"]) + 1) + 1)
    # As text, a time keeps its own zone.
    with open_arrow(path, batch_size=rows, datetime_as_string=True, **options) as (facts, reader):
        _send({"crs": facts["crs"], "geometry": facts["geometry_name"] or "wkb_geometry"})
        with pa.ipc.new_stream(sys.stdout.buffer, reader.schema) as stream:
            for batch in reader:
                stream.write_batch(batch)
                if peek:
                    break
    _send("end")


def _send(answer: Any) -> None:
    sys.stdout.buffer.write(json.dumps(answer).encode() + b"\n")
    sys.stdout.flush()


if __name__ == "__main__":
    main()
