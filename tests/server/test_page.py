"""The live page in a real browser."""

import csv
import http.server
import io
import json
import math
import os
import re
import threading
import urllib.request

import numpy as np
import pytest
from matplotlib.image import imsave
from playwright.sync_api import expect, sync_playwright

from tests.connectors.broker_servers import free_port
from tests.installed import program
from tests.processes import wait_for
from tests.streams import blobs, distances

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"
OFFLINE = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture
def page():
    path = program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=OFFLINE)
        page, faults = browser.new_page(has_touch=True), []
        page.foreign = []
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda note: "Security Policy" in note.text and faults.append(note.text))
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or page.foreign.append(sent.url))
        yield page
    assert not faults + page.foreign


def post(port, records, headers=()):
    url, body = f"http://127.0.0.1:{port}/points", json.dumps(records).encode()
    urllib.request.urlopen(urllib.request.Request(url, body, dict(headers))).close()


def test_the_page_follows_the_daemon_through_a_restart(page, start):
    def daemon(port):
        return start("run", "--k", 3, "--http", f"127.0.0.1:{port}", "--state", "state")

    page.goto(f"http://127.0.0.1:{(port := (process := daemon(0)).port('http'))}")
    expect(page.locator("#empty")).to_contain_text(f"{port}/points")
    post(port, [{"lat": lat, "lon": lon} for lat, lon in (blobs(1, 500) / 100).tolist()])
    expect(page.locator("#points")).to_have_text("500")
    expect(page.locator("#scale")).to_contain_text("km")
    expect(page.locator("#events li.merge").first).to_contain_text("into")
    page.locator("#k").focus()
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#answer")).to_contain_text("The best 2")
    page.get_by_text("In order").click()
    expect(page.locator("#best-name")).to_have_text("building order")
    scale = page.locator("#scale-text").inner_text()
    for _ in range(4):
        page.locator("#map").press("+")
    expect(page.locator("#scale-text")).not_to_have_text(scale)
    page.locator("#theme").press("Enter")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    process.kill()
    expect(page.locator("#status")).to_have_text("Reconnecting")
    daemon(port).port("http")
    post(port, [{"lat": 50, "lon": 50}])
    expect(page.locator("#points")).to_have_text("501")
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/clusters") as response:
        expect(page.locator("#clusters")).to_have_text(str(len(json.load(response)["clusters"])))


def test_keys_are_text_projections_are_named_and_the_token_is_asked_for(page, start):
    environment = os.environ | {"STREAMCLUST_TOKEN": "s3cret"}
    port = start("run", "--k", 3, "--key", "city", "--http", "0", env=environment).port("http")
    cities = [MARKUP] * 2 + ["Oslo"] * 3
    rows = zip(cities, blobs(2, 5, width=4).tolist(), strict=True)
    records = [
        {"city": city} | dict(zip(["a", "b", "c", MARKUP], point, strict=True))
        for city, point in rows
    ]
    post(port, records, {"Authorization": "Bearer s3cret"})
    page.goto(f"http://127.0.0.1:{port}")
    page.locator("#token").fill("s3cret")
    page.keyboard.press("Enter")
    expect(page.locator("#axes")).to_contain_text("Projected from 4 dimensions")
    expect(page.locator("#key option")).to_have_text([MARKUP, "Oslo"])
    expect(page.locator("#clusters")).to_have_text("2")
    page.locator("#key").select_option("Oslo")
    expect(page.locator("#clusters")).to_have_text("3")
    assert page.locator("img").count() == 0


def get(port, path, body=None):
    with urllib.request.urlopen(
        f"http://127.0.0.1:{port}{path}", body and json.dumps(body).encode()
    ) as answer:
        return json.load(answer)


def open_places(page, start, folder, points, *flags):
    rows = (f"{lat},{lon},{1.7e9 + at},=p{at}{MARKUP}" for at, (lat, lon) in enumerate(points))
    (folder / "a.csv").write_text("\n".join(["lat,lon,t,name", *rows]))
    run = start("run", "a.csv", "--k", 4, "--time", "t", "--id", "name", "--http", 0, *flags)
    page.goto(f"http://127.0.0.1:{(port := run.port('http'))}")
    expect(page.locator("#status")).to_have_text("Finished")
    expect(page.locator("#points")).to_have_text(f"{len(points):,}")
    page.wait_for_function("() => map.shown.length > 0 && !map.needsBorders")
    return port


def pixel_of(page, place):
    box, (x, y) = (
        page.locator("#map").bounding_box(),
        page.evaluate("place => map.at(place)", place),
    )
    return box["x"] + x, box["y"] + y


def test_a_cluster_is_listed_described_linked_and_downloaded(page, start, tmp_path):
    port = open_places(page, start, tmp_path, blobs(1, 3000) / 100)
    clusters, ids = get(port, "/clusters")["clusters"], page.locator("#list td:first-child")
    expect(page.locator("#clock")).to_have_text("2023-11-14 23:03:19")
    expect(ids).to_have_text(
        [str(one["id"]) for one in sorted(clusters, key=lambda one: -one["served"])]
    )
    page.get_by_role("button", name="Id", exact=True).press("Enter")
    expect(ids).to_have_text([str(one["id"]) for one in clusters])
    page.mouse.move(*pixel_of(page, clusters[0]["center"]))
    expect(page.locator("#details-name")).to_have_text(f"Cluster {clusters[0]['id']}")
    expect(page.locator("#pointer")).to_contain_text("°")
    page.mouse.move(0, 0)
    page.locator("#list tr[tabindex='0']").press("ArrowDown")
    expect(page.locator("#facts")).to_contain_text(clusters[1]["exemplars"][0]["id"])
    assert page.url.endswith(f"#cluster={clusters[1]['id']}")
    holder, (_, merged) = next(iter(get(port, "/demand")["merged"].items()))
    page.goto(f"http://127.0.0.1:{port}/?again#cluster={merged[0]}")  # It leads to its heir.
    expect(page.locator("#details-name")).to_have_text(f"Cluster {holder}")
    expect(page.locator("#facts dd").last).to_contain_text(str(merged[0]))
    files = {}
    for kind in ("GeoJSON", "CSV"):
        with page.expect_download() as download:
            page.get_by_role("button", name=kind).click()
        files[kind] = download.value.path().read_text()
    features, rows = (
        json.loads(files["GeoJSON"])["features"],
        list(csv.DictReader(files["CSV"].splitlines())),
    )
    assert [one["geometry"]["coordinates"][::-1] for one in features] == [
        one["center"] for one in clusters
    ]
    assert [[float(row["lat"]), float(row["lon"])] for row in rows] == [
        one["center"] for one in clusters
    ]
    assert rows[0]["exemplars"].startswith("'=p")
    assert page.locator("img").count() == 0
    assert "depot" not in page.locator("body").inner_text()


def test_borders_and_taps_agree_with_predict_across_the_antimeridian(page, start, tmp_path):
    random = np.random.default_rng(0)
    spots = np.array([[52, 176], [54, -165], [-20, -178], [10, 0], [-30, 70], [35, 140], [0, -80]])
    points = random.normal(spots[random.integers(7, size=2000)], 3)
    port = open_places(page, start, tmp_path, np.c_[points[:, 0], (points[:, 1] + 180) % 360 - 180])
    centers = [one["center"] for one in get(port, "/clusters")["clusters"]]
    drawn = page.evaluate("() => map.borders.flat().map(([x, y]) => [latitudeAt(y), x])")
    nearest = np.sort(distances(np.array(drawn), centers, "haversine"), axis=1)
    assert nearest[:, 0] == pytest.approx(nearest[:, 1], abs=0.01)
    assert min(abs(lon) for _, lon in drawn) < 10 < 178 < max(abs(lon) for _, lon in drawn)
    for place in ([52, 178], [52, -178], [40, -176], [-5, 177]):
        page.mouse.move(*pixel_of(page, place))
        (label,) = get(port, "/predict", [{"lat": place[0], "lon": place[1]}])["labels"]
        expect(page.locator("#pointer")).to_contain_text(re.compile(f"cluster {label}$"))


def test_tiles_are_asked_for_only_once_they_are_chosen(page, start, tmp_path):
    asked, picture = [], io.BytesIO()
    imsave(picture, np.zeros((256, 256)), format="png")

    class Tiles(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(picture.getvalue())

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        template = f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png#© {MARKUP}"
        open_places(
            page, start, tmp_path, blobs(1, 300) / 1000 + [48.86, 2.35], "--map-tiles", template
        )
        expect(page.locator("#attribution")).to_have_text(f"© {MARKUP}")
        page.wait_for_function("() => [...map.tiles.images.values()].some(one => one.naturalWidth)")
        size = 2 ** (zoom := int(asked[-1].split("/")[1]))
        x, y = (
            size * 182.35 / 360,
            size * (1 - math.asinh(math.tan(math.radians(48.86))) / math.pi) / 2,
        )
        wait_for(lambda: f"/{zoom}/{int(x)}/{int(y)}.png" in asked)
        server.shutdown()
    # The browser answers these itself. Until here, the fixture has seen no request to another host.
    assert not page.foreign
    page.route(
        "https://tile.openstreetmap.org/**", lambda route: route.fulfill(body=picture.getvalue())
    )
    with page.expect_request("https://tile.openstreetmap.org/**") as request:
        page.get_by_role("switch").press(" ")
    assert request.value.headers["referer"].startswith("http://127.0.0.1:")
    expect(page.locator("#attribution")).to_have_text("© OpenStreetMap contributors")
    page.goto("about:blank")
    page.foreign.clear()


def test_a_phone_can_pinch_and_tap(page, start, tmp_path):
    page.set_viewport_size({"width": 375, "height": 740})
    port = open_places(page, start, tmp_path, blobs(1, 3000) / 100)
    assert page.evaluate("() => document.documentElement.scrollWidth") == 375
    assert page.evaluate("() => map.shown.every(one => one.label)")
    biggest = max(get(port, "/clusters")["clusters"], key=lambda one: one["served"])
    page.touchscreen.tap(*pixel_of(page, biggest["center"]))
    expect(page.locator("#details-name")).to_have_text(f"Cluster {biggest['id']}")
    before, touch = page.evaluate("() => map.camera.perUnit"), page.context.new_cdp_session(page)
    for kind, spread in (("Start", 30), ("Move", 45), ("Move", 60), ("End", 0)):
        fingers = [
            {"x": 187 + side * spread, "y": 300, "id": side + 1} for side in (-1, 1) if spread
        ]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})
    page.wait_for_function("before => Math.abs(map.camera.perUnit / before - 2) < 0.01", arg=before)
    page.get_by_role("button", name="Zoom out").tap()
    assert page.evaluate("() => map.camera.perUnit") == pytest.approx(before * 2 / 1.5, 0.01)


def test_an_unusual_point_and_a_source_that_is_down_are_shown(page, start):
    port = start("run", f"tcp+connect://127.0.0.1:{free_port()}", "--k", 3, "--http", 0).port(
        "http"
    )
    post(port, blobs(1, 2000).tolist())
    page.goto(f"http://127.0.0.1:{port}")
    expect(page.locator("#problems")).to_contain_text("is down")
    expect(page.locator("#points")).to_have_text("2,000")
    post(port, [*blobs(1, 2000)[:5].tolist(), [900, 900]])
    page.wait_for_function("() => map.unusual.some(({ place }) => place[0] === 900)")


def test_a_wrong_template_is_refused(cli):
    assert "{z}, {x} and {y}" in cli("run", "--k", 2, "--http", 0, "--map-tiles", "https://a/b").err
