import http.client
import json
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace

from stringwatch.schemas import Evidence, Incident, Location
from stringwatch.schemas.incidents import GroupStatus
from stringwatch.web.fleet import RECENT_POINTS, Fleet
from stringwatch.web.server import serving
from support.browser import HOSTILE, browsing, fits_its_width
from support.kafka import get
from support.recurring import recurring

NOON = datetime(2025, 6, 1, 12, tzinfo=UTC)


def status(group, strings, faulty=(), second=0):
    count = len(strings)
    return GroupStatus(
        group=group,
        strings=list(strings),
        state=["fault" if name in faulty else "ok" for name in strings],
        power_w=[100.0 + second] * count,
        expected_w=[None] * count,
        last_seen_s=[NOON.timestamp() + second] * count,
        open_incidents=[int(name in faulty) for name in strings],
        energy_lost_wh=[0.0] * count,
    )


def incident(group, string):
    return Incident(
        id="1",
        state="open",
        group=group,
        strings=[string],
        category="fault",
        kind="short_circuit",
        severity="critical",
        location=Location(zones=(3,)),
        started_at=NOON,
        detected_at=NOON,
        ended_at=None,
        measured_w=1800,
        expected_w=2200,
        energy_lost_wh=1250,
        evidence=[Evidence(method="zones", model="m", kind="short_circuit", time=NOON, detail=HOSTILE[1])],
        action="Isolate the string.",
    )


@pytest.fixture
def served():
    fleet = Fleet()
    with serving(("127.0.0.1", 0), fleet.routes()) as url:
        yield fleet, url


def test_on_a_phone_it_follows_an_incident_and_names_stay_text(served):
    fleet, url = served
    group, string = HOSTILE[1], HOSTILE[2]
    with browsing(url, width=360) as page:
        page.get_by_text("No data has come yet").wait_for()
        fleet.update(
            [status(group, HOSTILE, [string], second) for second in range(5)] + [incident(group, string)]
        )
        text = page.locator("#incidents .card").inner_text()
        assert all(part in text for part in ("(zone 3)", "1.25 kWh", "still open", group))
        assert fits_its_width(page)

        page.locator("button.fault").click()
        assert page.locator("dialog path.measured").get_attribute("d").count("L") == 4
        assert "1.8 kW of 2.2 kW expected" in page.locator("dialog").inner_text()
        assert (page.title(), page.locator("img, b").count()) == ("stringwatch", 0)
        page.keyboard.press("Escape")

        fleet.update(
            [status(group, HOSTILE), replace(incident(group, string), state="closed", ended_at=NOON)]
        )
        page.locator("button.fault").wait_for(state="detached")
        assert "still open" not in page.locator("#incidents").inner_text()
        page.route("**/page/*", lambda route: route.abort())
        page.get_by_text("out of date").wait_for()


def test_a_recurring_incident_is_one_card_that_opens_again(served):
    fleet, url = served
    second = timedelta(seconds=1)
    # The chart begins during the last but two of the occurrences.
    fleet.update(status("g", ["a"], ["a"], second=k) for k in range(11_971, 12_000))
    for count, state in ((1199, "closed"), (1200, "open")):
        fleet.update([recurring(incident("g", "a"), count, 10 * second, 4 * second, state)])
    fleet.update([replace(incident("g", "b"), id="2", severity="info")])
    assert get(f"{url}/api/incidents?state=closed") == (200, "[]")
    shown = get(f"{url}/page/fleet")[1]
    assert (json.loads(shown)["open"], len(shown) < 3000) == (1, True)
    with browsing(url, width=360) as page:
        text = page.locator("#incidents .card").first.inner_text()
        assert "1,200 times since 2025-06-01; last 2025-06-01 15:19:50 UTC, still open" in text
        page.locator("button.fault").click()
        page.locator("dialog").get_by_text("and 1,195 earlier").wait_for()
        assert page.locator("dialog rect.span").count() == 3
        assert fits_its_width(page)


def test_a_worker_in_trouble_shows_no_string_as_ok():
    fleet = Fleet(lambda: "no answer from Kafka")
    fleet.update([status("g", ["a", "b"], ["b"])])
    with serving(("127.0.0.1", 0), fleet.routes()) as url, browsing(url) as page:
        page.get_by_text("Not watching: no answer from Kafka").wait_for()
        assert [page.locator(f"button.{state}").count() for state in ("ok", "unknown", "fault")] == [0, 1, 1]
        assert "No incidents" not in page.locator("#incidents").inner_text()


def test_ten_thousand_strings_show_worst_first_and_only_changes_are_redrawn(served):
    fleet, url = served
    strings = [f"s{k}" for k in range(10)]
    fleet.update(status(f"g{k}", strings) for k in range(1000))
    with browsing(url) as page:
        page.get_by_text("ok 10,000").wait_for()
        assert page.locator("#groups button").count() == 10_000
        page.evaluate("window.kept = document.querySelector('[data-group=g5]')")
        fleet.update([status("g777", strings, ["s3"]), incident("g777", "s3")])
        page.locator("button.fault").wait_for()
        assert page.locator(".group").first.get_attribute("data-group") == "g777"
        assert page.evaluate("kept.isConnected")
        page.get_by_role("searchbox").fill("short circ")
        page.locator("[data-group=g5]").wait_for(state="detached")
        assert page.locator("#groups button").count() == 10


def test_the_json_routes(served):
    fleet, url = served
    fleet.update([incident("g", "a"), *(status("g", ["a"], second=k) for k in range(200))])
    assert [
        Incident.decode(json.dumps(each).encode()) for each in json.loads(get(f"{url}/api/incidents")[1])
    ] == [incident("g", "a")]
    assert get(f"{url}/api/incidents?state=closed") == (200, "[]")
    recent = json.loads(get(f"{url}/page/string?group=g&string=a")[1])["series"]["measured"]
    assert recent == [300.0 - RECENT_POINTS + k for k in range(RECENT_POINTS)]
    paths = ("/api/incidents?state=x", "/page/string?group=g&string=b", "/../pyproject.toml")
    assert [get(url + path)[0] for path in paths] == [400, 404, 404]


@pytest.mark.parametrize(
    ("method", "host", "code"), [("POST", "localhost", 501), ("GET", "other.example", 403)]
)
def test_it_is_read_only_and_for_this_machine(served, method, host, code):
    connection = http.client.HTTPConnection(served[1].removeprefix("http://"))
    connection.request(method, "/api/incidents", headers={"Host": host})
    assert connection.getresponse().status == code
