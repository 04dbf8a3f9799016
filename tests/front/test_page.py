"""The page in headless Chromium, against a real service."""

import csv
import json
import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.front.cases import (
    DEAR,
    EAST,
    LINE,
    NAME,
    WEST,
    labelled,
    short_of_supply,
    two_buses,
    with_two_faults,
)

PATIENCE_MS = 120_000
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def context():
    """One for all the tests, so that the chart library is fetched and compiled once."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        assert not os.environ.get("CI"), "CI has to install chromium"
        pytest.skip("no chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_context(viewport={"width": 1400, "height": 900})


@pytest.fixture
def page(context):
    """Fails its test on a script error, a breach of the content security policy, or a request to another host."""
    faults = []
    with context.new_page() as opened:
        opened.set_default_timeout(PATIENCE_MS)
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on("console", lambda m: m.type == "error" and "Failed to load" not in m.text and faults.append(m.text))
        opened.on("request", lambda request: "//127.0.0.1:" in request.url or faults.append(request.url))
        yield opened
    assert not faults


def upload(page, case):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a file").click()
    chooser.value.set_files({"name": "case.json", "mimeType": "application/json", "buffer": json.dumps(case).encode()})


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def download_prices(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Table as CSV").click()
    with open(download.value.path(), encoding="utf-8-sig") as file:
        return [float(row["lmp"]) for row in csv.DictReader(file) if row["id"] == EAST]


def test_upload_watch_read_a_price_and_download(page, server):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(server.url)
    upload(page, two_buses())
    expect(page.locator("main .pill")).to_have_text("succeeded")
    expect(region(page, "Summary")).to_contain_text("$8,000")
    row = page.get_by_role("table", name="Prices by bus").get_by_role("row").nth(1)
    expect(row.get_by_role("cell")).to_have_text([EAST, "100.0", "+15.00", "50.00"])
    parts = page.get_by_role("table", name="Parts of the price").get_by_role("row")
    expect(parts.nth(2).get_by_role("cell")).to_have_text([f"Line {LINE}", "30.00", "−0.500", "+15.00"])
    expect(page.get_by_role("table", name="Binding constraints")).to_contain_text(LINE)
    expect(region(page, "Settlement")).to_contain_text("$1,800")
    expect(page.get_by_role("img", name="On in periods 1 to 1")).to_be_visible()
    region(page, "Commitment").get_by_role("button", name=DEAR).click()
    expect(page.get_by_role("status", name="Explanation of the unit")).to_contain_text("On at 40 MW")
    assert download_prices(page) == pytest.approx([20, 50])

    expect(page.get_by_role("heading", level=1)).to_have_text(NAME)
    assert page.locator("body b, body i:not(:empty), main img, aside img").count() == 0
    assert not [url for url in asked if url.endswith("/result")]


def test_zones_and_other_resources(page, server):
    link = {"from_bus": WEST, "to_bus": EAST, "max_mw": 60}
    wind = {"bus": WEST, "max_mw": [5, 7]}
    page.goto(server.url)
    upload(page, two_buses(lines={}, hvdc_links={LINE: link}, profiled_units={NAME: wind}))
    expect(page.get_by_role("table", name="Binding constraints")).to_contain_text(f"HVDC link {LINE}")
    row = page.get_by_role("table", name="Full links").get_by_role("row").nth(1)
    expect(row.get_by_role("cell")).to_have_text([f"HVDC link {LINE}", f"{EAST} and {WEST}", "60.0", "−30.00"])
    resources = page.get_by_role("table", name="Resources", exact=True)
    expect(resources.get_by_role("cell")).to_have_text([NAME, "7.0"])
    expect(region(page, "Settlement")).to_contain_text("Profiled revenue $240")
    resources.get_by_role("button").click()
    expect(page.get_by_role("status", name="Explanation of the resource")).to_contain_text("Clears 7 MW")
    assert page.locator("body b, body i:not(:empty), main img").count() == 0


def legend(page, name):
    return region(page, name).locator(".legend div")


def test_labels_the_map_and_a_comparison(page, server):
    before = server.wait(server.submit(two_buses((80, 100))))["id"]
    page.goto(server.url)
    upload(page, labelled())
    expect(legend(page, "Dispatch").first).to_have_text(f"{NAME}160.0")
    expect(legend(page, "Prices")).to_contain_text([f"{WEST}20.00", f"{EAST}50.00"])
    region(page, "Prices").locator(".nsewdrag").click(position={"x": 20, "y": 50}, force=True)
    expect(legend(page, "Prices")).to_contain_text([f"{WEST}20.00", f"{EAST}20.00"])
    expect(region(page, "Map")).to_contain_text("20.00 $/MWh at every bus")
    page.get_by_role("table", name="Binding constraints").get_by_role("button").click()
    expect(legend(page, "Map")).to_have_text(["Binding1"])
    page.locator("canvas.map").hover()
    expect(region(page, "Map")).to_contain_text(f"Line {LINE}, {WEST} → {EAST}: shadow price 30.00")
    page.locator("canvas.map").click(position={"x": 28, "y": 300})
    expect(page.get_by_role("status", name="Explanation of the price")).to_contain_text(f"The price at bus {WEST}")
    expect(page.get_by_role("table", name="Outages")).to_contain_text(f"Unit {DEAR}")
    assert page.locator("body b, body i:not(:empty), main img").count() == 0

    page.get_by_label("Compare with").select_option(before)
    expect(region(page, "Cost")).to_contain_text("B costs $1,400 (14.9 %) less than A.")
    line = page.get_by_role("table", name="Constraints that moved most").get_by_role("cell")
    expect(line).to_have_text([f"Line {LINE}", "30.00", "15.00", "−15.00", "2 → 1"])


def test_windows_and_then_real_time(page, server):
    page.goto(server.url)
    page.get_by_text("Windows and real time").click()
    page.get_by_label("Window, h").fill("1")
    upload(page, two_buses(start_time="2030-01-01T00:00"))
    expect(region(page, "Summary")).to_contain_text("no bound on the whole")
    expect(page.get_by_role("table", name="Windows").get_by_role("button")).to_have_text(["00:00–01:00", "01:00–02:00"])

    page.get_by_role("button", name="Reset").click()
    day_ahead = page.get_by_label("Day-ahead result")
    day_ahead.focus()
    day_ahead.select_option(page.url.partition("#")[2])
    upload(page, two_buses((110, 110), start_time="2030-01-01T01:00", step_minutes=30))
    buyers = page.get_by_role("table", name="Two settlements").get_by_role("row").nth(1)
    expect(buyers.get_by_role("cell")).to_have_text(["Buyers pay", "7,000", "500", "7,500"])


def test_a_grid_goes_with_its_tables(page, server):
    examples = Path(__file__).parents[2] / "examples"
    page.goto(server.url)
    page.get_by_text("Grid files").click()
    profile = {"name": "half.csv", "mimeType": "text/csv", "buffer": b"period,factor\n0,0.5\n1,0.6\n2,0.7\n"}
    page.get_by_label("Load profile").set_input_files(profile)
    expect(page.locator("#given")).to_contain_text("half.csv")
    page.get_by_label("Unit table").set_input_files(examples / "valley_units.csv")
    page.get_by_label("Case file").set_input_files(examples / "valley.m")
    expect(region(page, "Summary")).to_contain_text("3 periods of 60 min")


def test_a_dropped_file_shows_its_errors_by_element(page, server):
    page.goto(server.url)
    script = "text => { const d = new DataTransfer(); d.items.add(new File([text], 'bad.json')); return d; }"
    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(script, json.dumps(with_two_faults()))})
    errors = page.get_by_role("table", name="Input errors")
    expect(errors.locator("td:nth-child(1)")).to_have_text([f"buses.{EAST}", f"thermal_units.{DEAR}"])
    expect(errors.locator("td:nth-child(2)")).to_have_text(["load_mw", "bus"])


def test_violations_and_a_diagnosis(page, server):
    page.goto(server.url)
    upload(page, short_of_supply())
    expect(region(page, "Violations")).to_contain_text(f"25.00 MW of load shed at buses.{EAST} in period 1")
    upload(page, short_of_supply(balance_penalty=None))
    expect(page.get_by_role("table", name="Diagnosis")).to_contain_text("25.0")


def test_watch_cancel_finish_and_delete(page, server, busy):
    running, queued = busy
    page.goto(f"{server.url}/#{queued}")
    expect(region(page, "Convergence")).to_contain_text("Queued")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("main .pill")).to_have_text("cancelled")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.locator(f"a[href='#{queued}']")).to_have_count(0)

    page.locator(f"a[href='#{running}']").click()
    expect(region(page, "Convergence").locator(".legend dd").first).to_contain_text("$")
    expect(page.locator("main .pill")).to_have_text("running")
    page.get_by_role("button", name="Finish now").click()
    expect(region(page, "Summary")).to_contain_text("Gap, wider than asked")


def test_with_an_api_key(page, keyed_server):
    page.goto(keyed_server.url)
    for key, reason in (("wrong", "needs an API key"), ("second-key", "did not accept")):
        expect(page.get_by_role("dialog")).to_contain_text(reason)
        page.get_by_label("Key", exact=True).fill(key)
        with page.expect_event("load"):
            page.keyboard.press("Enter")
    upload(page, two_buses())
    assert download_prices(page) == pytest.approx([20, 50])
    expect(region(page, "Convergence").locator(".legend")).to_contain_text("$8,000")


def test_by_keyboard_in_a_narrow_window(page, server):
    def tab_to(control):
        expect(control).to_be_visible()
        for _ in range(60):
            page.keyboard.press("Tab")
            if control.evaluate("node => node === document.activeElement"):
                return
        pytest.fail("Tab does not reach it")

    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(server.url)
    tab_to(page.get_by_role("button", name="Run the example"))
    page.keyboard.press("Enter")
    tab_to(page.get_by_role("slider", name="Prices: the period shown", exact=True))
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    explanation = page.get_by_role("status", name="Explanation of the price")
    expect(explanation).to_contain_text("in period 1 is")
    bus = page.get_by_role("table", name="Prices by bus").get_by_role("button").nth(3)
    tab_to(bus)
    page.keyboard.press("Enter")
    expect(explanation).to_contain_text(f"The price at bus {bus.inner_text()} in")
    expect(bus).to_be_focused()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
