"""The console, in Chromium."""

import shlex
import shutil
import time
from urllib.parse import urlencode

import pytest
from playwright.sync_api import sync_playwright

import perone
from perone.client import Client
from perone.simulation.made_up_city import made_up_city
from tests.in_process import service_in_process
from tests.networks import document, when
from tests.servers import needs
from tests.trial import rig

pytestmark = [pytest.mark.slow, needs("chromium")]
MARKUP = '<img src=x onerror="document.title=1"> & "quotes"'
TRIED = "-it's $tried"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
SECTORS = {
    "access_points": [
        {"id": f"mast_{n}", "x": 0, "y": 0, "azimuth_deg": 120 * n} for n in range(3)
    ],
    "neighbours": [
        {"from": f"mast_{a}", "to": f"mast_{b}"} for a in range(3) for b in range(3) if a != b
    ],
}


def feed_networks(client, folder):
    client.put_network("readme", document({"square": {"ap1": 10, "ap2": 5}}))
    client.observe("readme", when(52), [17])

    client.put_network(MARKUP, document({MARKUP: {MARKUP: 10}, "b": {"y": 10}}))
    client.observe(MARKUP, when(0), [9, 1])
    client.set_available(MARKUP, "y", False)

    city, trace = made_up_city()
    client.put_network("city", city)
    for slot in 18, 84, 143:  # Night, the busy hour, and night again.
        client.observe("city", when(slot), trace.demand[slot].tolist())

    client.put_network("watched", SECTORS)
    for slot in range(4):
        loads = {"mast_0": 0.95, "mast_1": 0.2, "mast_2": 0.2}
        client.observe("watched", when(slot), loads=loads, applied="strongest")
    client.put_network("empty", SECTORS)

    client.put_network(TRIED, rig.cells())
    rig.play(rig.begun(rig.served(client, TRIED), seed=1), range(54))
    client.set_steering(TRIED, locked_cells=["d"], by="<admin>")
    foreign = [{"from": "c", "to": "a", "offset_db": 1}]
    client.report_settings(TRIED, rig.at(54), foreign, how="read")
    client.report_settings(
        TRIED, rig.at(54) + 1, client.association(TRIED, rig.at(54)).offsets[:3], how="written"
    )

    # Its last slot came two hours ago, and was three slots late even then.
    then = time.time() - 7200
    stopped = perone.Controller(document(), clock=lambda: then)
    for slot in range(30, 3, -1):
        stopped.observe(int(then) - 600 * slot, [5, 1], loads={"x": 0.1, "y": 0.7})
    stopped.save(folder / "stopped")
    with (folder / "stopped").open("rb") as backup:
        client.restore("stopped", backup)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with (
        service_in_process(folder, tokens={"read": "read", "admin": "admin"}) as service,
        Client(service.url, token="admin") as client,
    ):
        feed_networks(client, folder)
        yield service.url


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture
def page(site, browser):
    """A browser page that fails the test if it logs an error or requests anything from outside."""
    page = browser.new_page(http_credentials={"username": "anyone", "password": "read"})
    page.set_default_timeout(10_000)
    trouble = []

    def outside(route):
        trouble.append(route.request.url)
        route.abort()

    page.route(lambda url: not url.startswith(site), outside)
    page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
    yield page
    page.close()
    assert trouble == []


def rows(page, table):
    """Return the text of each row under a table's header."""
    return [" ".join(row.split()) for row in page.locator(f"{table} tr").all_inner_texts()[1:]]


def test_networks_are_listed_worst_first_and_ids_stay_text(site, page):
    page.goto(site)
    names = page.locator(".networks a").all_inner_texts()
    assert names == ["stopped", MARKUP, "readme", "watched", TRIED, "city", "empty"]
    page.get_by_role("link", name=MARKUP).click()
    assert page.title() == f"{MARKUP} · PerOnE"
    assert page.locator(".names bdi").all_inner_texts() == [MARKUP, "y"]
    assert "Out of service: y. This leaves 1 location unserved." in page.inner_text(".alert")
    page.locator(".names a").first.click()
    assert page.input_value("[aria-label=Cell]") == MARKUP
    assert page.locator("img, script").count() == 0
    addresses = page.locator("a").evaluate_all("all => all.map(a => a.getAttribute('href'))")
    assert {address[0] for address in addresses if address != "docs"} == {"?"}  # For any root path.


def test_after_the_readmes_example_ap2_carries_a_quarter(site, page):
    page.goto(f"{site}/?from=r")
    assert rows(page, ".shares") == ["square ap1 ap1 75%, ap2 25%"]
    # At first the shares go by the fourth power of the rates, 16 to 1.
    assert rows(page, ".moves") == ["ap1 → ap2 10% 170%, overloaded"]
    assert rows(page, ".loads") == ["ap1 170% 160%", "ap2 0% 20%"]


def test_a_page_opens_on_the_peak_and_a_click_picks_another_slot(site, page):
    page.goto(f"{site}/?network=city")
    assert "14:00 the recent peak" in page.inner_text("#slot h2")
    assert page.locator(".names a").first.inner_text() == "ap5"  # The macro cell, among offices.
    page.locator(".heat a").first.click()
    assert "03:00" in page.inner_text("#slot h2")
    assert page.locator("#slot .cell.over, #slot .cell.full").count() == 0
    page.select_option("select", index=2)
    page.get_by_role("button", name="Show").click()
    page.get_by_text("the newest slot", exact=True).wait_for()
    page.fill("[aria-label=Cell]", "P7")
    page.keyboard.press("Enter")
    page.get_by_text("Showing ap7").wait_for()
    assert page.locator(".names a").first.inner_text() == "ap7"
    assert "23:50" in page.inner_text("#slot h2")


def test_a_watched_network_shows_what_would_have_moved_between_its_sectors(site, page):
    page.goto(f"{site}/?network=watched")
    assert "Nothing was steered. What it would have moved" in page.inner_text("#slot")
    with Client(site, token="read") as client:
        given, following = (client.association("watched", when(slot)).offsets for slot in (3, 4))
    raised = {f"{r.source} → {r.to} +{r.offset_db:.0f}" for r in given if r.offset_db > 0}
    assert {row.split(" dB")[0] for row in rows(page, ".moves")} == raised
    assert rows(page, ".loads")[0] == "mast_0 95% 95% 95%"
    assert rows(page, ".offsets")[0].startswith(
        f"mast_0 → mast_1 0 applied +{following[0].offset_db:.0f}"
    )
    north, east, west = (cell.bounding_box() for cell in page.locator("#slot .cell").all())
    assert (north["y"] < east["y"], west["x"] < east["x"]) == (True, True)
    assert page.locator("#slot .cell.over title").text_content() == "mast_0: 95%"
    assert page.locator("#slot .arrow").count() == 2


def test_a_stopped_feed_and_a_wrong_model_are_said_first_and_beside_each_gain(site, page):
    page.goto(site)
    assert rows(page, ".networks")[0].endswith("not to be trusted")
    page.get_by_role("link", name="stopped").click()
    alerts = page.locator(".alert b").all_inner_texts()
    assert alerts == ["Feed late:", "Model contradicted:", "The feed has stopped."]
    assert "do not trust" in page.inner_text("#costs")
    assert "no controller" not in page.inner_text(".tiles")


def test_a_page_opens_with_its_state_and_the_command_that_stops_it(site, page):
    page.goto(f"{site}/?network=watched")
    assert page.locator("section").first.inner_text().startswith("Watching.")
    page.goto(f"{site}/?{urlencode({'network': TRIED})}")
    state = page.inner_text("#state")
    assert state.startswith("In a trial. 2 of 3 pairs of days are done, and this day is steered.")
    assert "2 away from the baseline (assumed), 0 pending, 1 foreign, 0 capped. The" in state
    assert "was last read" in state
    stop = shlex.split(page.inner_text("#state code"))
    assert stop == ["perone", "network", "stop", "--url", site, "--", TRIED]
    assert page.locator(".tile").first.inner_text().startswith("Users' throughput")
    assert rows(page, ".days")[0].startswith("Fri 12 Jan steered")
    assert "by <admin>" in page.inner_text("#events")
    page.get_by_role("link", name="Its whole report").click()
    assert rows(page, ".effects")[0].startswith("Users' throughput decides")
    assert page.locator(".pairs .steered").count() == 3
    assert rows(page, ".cells")[0].startswith("a ")


def test_every_page_fits_a_phone(site, page):
    page.set_viewport_size({"width": 360, "height": 700})
    queries = "", "from=-", "from=-&show=trial", "from=<", "network=city", "network=watched"
    for query in *queries, "network=empty":
        page.goto(f"{site}/?{query}")
        assert page.evaluate("document.documentElement.scrollWidth") == 360, query
    assert "No slot has been observed yet" in page.inner_text("main")


def test_the_api_page_needs_nothing_from_outside(site, page):
    page.goto(f"{site}/docs")
    page.get_by_text("Report a slot, and get the next decision").wait_for()
    assert page.get_by_role("button", name="Authorize").first.is_visible()
