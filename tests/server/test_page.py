"""The live page in a real browser."""

import json
import os
import urllib.request

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.installed import program
from tests.streams import blobs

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
        page, faults = playwright.chromium.launch(executable_path=path, args=OFFLINE).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda note: "Security Policy" in note.text and faults.append(note.text))
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield page
    assert not faults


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
