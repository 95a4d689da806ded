"""Clusters a geographic feed that comes from an async generator."""

import asyncio
import random
from collections.abc import AsyncIterator

import streamclust as sc

AIRPORT, STATION, STADIUM = (59.652, 17.919), (59.330, 18.058), (59.372, 18.000)


async def pickups() -> AsyncIterator[dict[str, float]]:
    """Stands in for a real feed. A match ends halfway through."""
    chance = random.Random(0)
    for number in range(6000):
        lat, lon = chance.choice([AIRPORT, STATION] + [STADIUM] * (number > 3000))
        yield {"lat": chance.gauss(lat, 0.003), "lon": chance.gauss(lon, 0.006)}
        await asyncio.sleep(0)


async def main() -> None:
    model = sc.TrackingKMedian(k=3, metric="haversine", half_life=1000)
    async for step in sc.stream(pickups(), model):
        for event in step.events:
            if event.type == "open":
                print(f"Pickup {event.index} opens cluster {event.cluster}.")
    for lat, lon in sorted(model.clusters().centers.tolist()):
        print(f"Send a van to {lat:.2f}, {lon:.2f}.")


if __name__ == "__main__":
    asyncio.run(main())
