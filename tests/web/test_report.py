import json
import re
from dataclasses import replace
from datetime import timedelta

from stringwatch.schemas import Readings
from stringwatch.schemas.plant import Plant
from stringwatch.sources.readers import ColumnRole
from stringwatch.stages.pipeline import Pipeline
from stringwatch.web.report import Report
from support import needs
from support.browser import HOSTILE, browsing, fits_its_width
from support.eventful import blocks
from support.fleets import at, during, fleet, run
from support.kafka import stringwatch
from support.recurring import recurring


def write_report(path, given):
    with Report() as report:
        pipeline = Pipeline(Plant(), observer=report.observe)
        for block in given:
            pipeline.feed(block)
        columns = [ColumnRole(text, text, text, text, text) for text in HOSTILE]
        said = {"judged": HOSTILE, "verdict": HOSTILE[0], "columns": columns}
        path.write_bytes(report.render(HOSTILE, pipeline.incidents(), pipeline.quality(), HOSTILE, **said))
    return path.as_uri()


def test_the_report_of_a_real_plant(tmp_path):
    path = tmp_path / "india.html"
    done = stringwatch("analyze", *needs.dataset("india").iterdir(), "--report", path, "--json")
    with browsing(path.as_uri()) as page:
        cards = page.locator(".card")
        assert cards.count() == len(done.stdout.splitlines()) == page.locator(".card path.expected").count()
        lost = [text.split() for text in page.locator(".card strong").all_inner_texts()]
        watt_hours = [float(number) * {"Wh": 1, "kWh": 1e3, "MWh": 1e6}[unit] for number, unit in lost]
        assert watt_hours == sorted(watt_hours, reverse=True)

        def cell(string, day):
            row = page.locator("#heat-names div").all_inner_texts().index(string)
            box = page.locator("#heat").bounding_box()
            page.locator("#heat").hover(position={"x": box["width"] * (day + 0.5) / 34, "y": 16 * row + 8})
            said = page.locator("#heat-cell").inner_text()
            return int(said.rpartition(": ")[2].partition("%")[0])

        assert cell("bvBOhCH3iADSZry", day=30) < 65  # its outage of 14 June
        assert 88 < cell("bvBOhCH3iADSZry", day=20) < 96  # weak on any other day
        assert 97 < cell("iCRJl6heRkivqQ3", day=30) < 105
        assert "night" in page.locator("#quality").inner_text()
        assert "Judged 22 of 22 strings over 34 days" in page.locator("#judged").inner_text()
        assert page.locator(".days figure").count() == 22
        assert "DC_POWER" in page.locator("#columns td:first-child").all_inner_texts()


def test_names_stay_text_and_it_fits_a_phone(tmp_path):
    own = (block for block in blocks() if isinstance(block, Readings) and block.group == "m0")
    renamed = (replace(block, group=HOSTILE[1], strings=(*HOSTILE, "d", "e")) for block in own)
    with browsing(write_report(tmp_path / "names.html", renamed), width=360) as page:
        assert HOSTILE[1] in page.locator(".card").first.inner_text()
        for part in ("#heat-names", "#judged", "#days", "#columns"):
            assert HOSTILE[0] in page.locator(part).inner_text()
        assert (page.locator("img, b").count(), "owned'" in page.title()) == (0, True)
        assert fits_its_width(page)


def test_waveforms_are_charted_and_nothing_is_no_error(tmp_path):
    with browsing(write_report(tmp_path / "frames.html", (b for b in blocks() if b.group == "g0"))) as page:
        assert page.locator(".card path.measured").first.get_attribute("d").count("L") > 100
    with browsing(write_report(tmp_path / "empty.html", [])) as page:
        assert "No incidents" not in page.content()


def test_the_latest_occurrences_are_charted_and_shaded_one_by_one():
    block = fleet(days=45, minutes=30)
    block.power_w[during(block, at(3, 9), at(3, 12)), 0] = 0
    with Report() as report:
        (once,) = run(block, observer=report.observe).incidents()
        html = report.render([], [recurring(once, 40, timedelta(days=1), timedelta(hours=3))], {}, [])
    (card,) = json.loads(re.search(b'id="data">(.*?)</script>', html)[1])["cards"]
    spans, times = card["series"]["spans"], card["series"]["times"]
    assert [(each["started"], each["ended"]) for each in spans[-30:]] == [
        (at(day, 9) / 1e6, at(day, 12) / 1e6) for day in range(13, 43)
    ]
    assert (len(spans), times[1] - times[0]) == (31, 2 * 3600e3)  # one more reaches into the margin
    assert (card["count"], len(card["latest"])) == (40, 5)
