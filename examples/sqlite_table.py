"""Keeps a SQLite table of clusters in step with the events, through restarts of either side."""

import asyncio
import contextlib
import sqlite3

import streamclust as sc

SCHEMA = """
CREATE TABLE IF NOT EXISTS clusters (id INTEGER PRIMARY KEY, lat REAL, lon REAL);
CREATE TABLE IF NOT EXISTS progress (next_seq INTEGER);
INSERT INTO progress SELECT 0 WHERE NOT EXISTS (SELECT * FROM progress);
"""


def apply(database: sqlite3.Connection, event: sc.Event) -> None:
    if event.seq < database.execute("SELECT next_seq FROM progress").fetchone()[0]:
        return  # After a crash, events come again.
    if event.type in ("open", "move"):
        database.execute("REPLACE INTO clusters VALUES (?, ?, ?)", (event.cluster, *event.center))
    elif event.type in ("merge", "close"):
        database.execute("DELETE FROM clusters WHERE id = ?", (event.cluster,))
    database.execute("UPDATE progress SET next_seq = ?", (event.seq + 1,))
    if event.last:  # Readers never see half of one point's changes.
        database.commit()


async def main() -> None:
    with contextlib.closing(sqlite3.connect("clusters.db")) as database:
        database.executescript(SCHEMA)
        model = sc.IncrementalKMedian(k=5, metric="haversine")
        sinks = [lambda event: apply(database, event)]
        await sc.run("demo://city?points=20000", model, sinks, state="city")
        for row in database.execute("SELECT * FROM clusters"):
            print(*row)


if __name__ == "__main__":
    asyncio.run(main())
