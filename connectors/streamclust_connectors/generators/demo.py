"""`demo://city`: ride requests in a made-up city, whose hot spots come and go."""

import io
from collections.abc import Iterator
from urllib.parse import urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from streamclust.connector import Batch, Inlet, SettingsError, Source
from streamclust_connectors.pump import put_all
from streamclust_connectors.urls import count_option, options

BLOCK = 2000  # points that share one mix of places
BLOCKS_PER_DAY = 24
HOT_SPOT_BLOCKS = 12
BLOCKS_BETWEEN_HOT_SPOTS = 4
DISTRICTS = 14
STREET_KM = 0.35
KM_PER_DEGREE = 111.195
CENTER = (45.0, 9.5)
FIRST_DAY = np.datetime64("2024-06-03T06:00:00", "ms")
_MILLISECONDS_PER_POINT = 86_400_000 // (BLOCK * BLOCKS_PER_DAY)


class DemoSource(Source):
    """Generates the demo city's requests, with the columns time, lat, lon and service.

    Its URL takes `?points=N&seed=N`.
    """

    replayable = True

    def __init__(self, url: str) -> None:
        if urlsplit(url).netloc != "city":
            raise SettingsError(f"There is no {url}. Try demo://city.")
        given = options(url, "points", "seed")
        self.name = url
        self._points = count_option(given, "points", 500_000)
        self._seed = count_option(given, "seed", 0)

    @property
    def identity(self) -> str:
        return f"demo://city?seed={self._seed}"

    async def read(self, inlet: Inlet) -> None:
        await put_all(inlet, self._batches(inlet))

    def _batches(self, inlet: Inlet) -> Iterator[Batch]:
        feed = inlet.decoder.feed(self.name)
        for start in range(0, self._points, BLOCK):
            table, text = requests(self._seed, start // BLOCK)[: self._points - start], io.BytesIO()
            pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=not start))
            self.progress = start / self._points
            yield from feed.push(text.getvalue())


def requests(seed: int, block: int) -> pa.Table:
    """Return one hour of requests, which follows from the seed and the block's number alone."""
    random = np.random.default_rng([seed, 0, block])
    east, north, spread_km, share = np.vstack([_districts(seed, block), _hot_spots(seed, block)]).T
    place = random.choice(len(share), BLOCK, p=share / share.sum())
    km = np.column_stack([north, east])[place]
    km += random.standard_t(6, (BLOCK, 2)) * spread_km[place, None]
    # Most people wait by a street, and the streets form a grid.
    rows, axis = np.flatnonzero(random.random(BLOCK) < 0.6), random.integers(2, size=BLOCK)
    street = np.round(km[rows, axis[rows]] / STREET_KM) * STREET_KM
    km[rows, axis[rows]] = street + random.normal(0, 0.02, len(rows))
    degrees = CENTER + km / (KM_PER_DEGREE * np.array([1, np.cos(np.radians(CENTER[0]))]))
    elapsed = (block * BLOCK + np.arange(BLOCK)) * _MILLISECONDS_PER_POINT
    return pa.table(
        {
            "time": FIRST_DAY + elapsed.astype("timedelta64[ms]"),
            "lat": degrees[:, 0].round(5),
            "lon": degrees[:, 1].round(5),
            "service": random.choice(["ride", "food", "parcel"], BLOCK, p=[0.6, 0.3, 0.1]),
        }
    )


def _districts(seed: int, block: int) -> NDArray[np.float64]:
    """Rows of km east, km north, spread and share. Each district has its own busy hour."""
    random = np.random.default_rng([seed, 1])
    places = random.normal(0, [5.0, 3.5], (DISTRICTS, 2))
    spreads, sizes = random.uniform(0.35, 1.1, DISTRICTS), random.uniform(0.4, 1.6, DISTRICTS)
    places[:2], spreads[:2], sizes[:2] = 0, (0.9, 4.0), (3.0, 2.0)  # downtown, and the sprawl
    busy = 1 + 0.7 * np.cos(2 * np.pi * (block / BLOCKS_PER_DAY - random.random(DISTRICTS)))
    return np.column_stack([places, spreads, sizes * busy])


def _hot_spots(seed: int, block: int) -> NDArray[np.float64]:
    """Rows like those of `_districts`, for short-lived hot spots such as concerts."""
    rows = []
    for age in range(block % BLOCKS_BETWEEN_HOT_SPOTS, HOT_SPOT_BLOCKS, BLOCKS_BETWEEN_HOT_SPOTS):
        random = np.random.default_rng([seed, 2, block - age + HOT_SPOT_BLOCKS])
        swell = np.sin(np.pi * (age + 0.5) / HOT_SPOT_BLOCKS) ** 2
        place = random.uniform([-11, -7], [11, 7])
        rows.append([*place, random.uniform(0.12, 0.35), swell * random.uniform(1.0, 3.5)])
    return np.array(rows)
