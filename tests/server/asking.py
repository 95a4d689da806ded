import json


async def ask(client, method, path, status=200, **options):
    async with client.request(method, path, **options) as response:
        assert response.status == status, await response.text()
        return await response.json()


async def post(client, points, **options):
    records = [{"x": x, "y": y} for x, y in points.tolist()]
    return await ask(client, "POST", "/points", json=records, **options)


async def read_events(response, count):
    events, number = [], None
    while len(events) < count:
        name, _, value = (await response.content.readline()).decode().partition(": ")
        assert name, "the stream has ended"
        if name == "id":
            number = int(value)
        elif name == "data":
            events.append(json.loads(value))
            assert events[-1]["seq"] == number
    return events
