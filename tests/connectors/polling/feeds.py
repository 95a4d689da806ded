"""Stand-ins for public feeds, in the shapes that their publishers document."""

import json

from aiohttp import web


def place(number):
    return 40 + number % 17 / 8, -74 + number % 13 / 8


def usgs(numbers, revision=0):
    """A GeoJSON summary: newest first, with times in milliseconds."""
    features = [
        {
            "type": "Feature",
            "properties": {"mag": n % 5, "time": 1_700_000_000_000 + n, "updated": revision},
            "geometry": {"type": "Point", "coordinates": [*place(n)[::-1], 10.0]},
            "id": f"us{n}",
        }
        for n in sorted(numbers, reverse=True)
    ]
    metadata = {"generated": revision, "status": 200, "count": len(features)}
    return json.dumps({"type": "FeatureCollection", "metadata": metadata, "features": features})


def gbfs(numbers):
    bikes = [
        {"bike_id": f"b{n}", "lat": place(n)[0], "lon": place(n)[1], "is_disabled": n % 2 == 1}
        for n in numbers
    ]
    return json.dumps({"last_updated": 1700000000, "ttl": 60, "data": {"bikes": bikes}})


def socrata(numbers):
    """An array in which numbers are strings, and a null field is left out."""
    rows = [
        {"unique_key": str(n), "created_date": f"2024-01-01T00:{n:02}:00.000"}
        | ({"latitude": str(place(n)[0]), "longitude": str(place(n)[1])} if n != 3 else {})
        for n in sorted(numbers, reverse=True)
    ]
    return "[" + "\n,".join(map(json.dumps, rows)) + "]\n"


def table(numbers):
    return "lat,lon\n" + "".join("{},{}\n".format(*place(n)) for n in numbers)


class Script:
    """Gives each answer once, and then 304. An answer is a body, a response or a handler."""

    def __init__(self, *answers):
        self.answers, self.requests, self.is_over = list(answers), [], False

    async def __call__(self, request):
        self.requests.append(request.headers)
        if not self.answers:
            self.is_over = True
            return web.Response(status=304)
        if isinstance(answer := self.answers.pop(0), str):
            return web.Response(text=answer, headers={"ETag": f'"{len(self.requests)}"'})
        return answer if isinstance(answer, web.Response) else await answer(request)
