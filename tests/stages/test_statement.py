"""What an analysis says that it judged."""

import re
from dataclasses import replace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from stringwatch.cli.analyze import analyze
from stringwatch.models.method import Judgement
from stringwatch.schemas import Image, Sweep, Verdict
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import DAY, HOUR, to_datetime
from stringwatch.stages.judged.account import Judged
from stringwatch.stages.judged.statement import statement
from stringwatch.stages.pipeline import Pipeline
from support.fleets import at, cut, declared, during, fleet, with_meters
from support.recordings import sunny_days, wide, write
from support.waveforms import lit

CLEAR = "No incidents."


def said(*blocks, plant=None, methods=("peers", "expected")):
    judged = Judged(plant or Plant(), list(methods))
    pipeline = Pipeline(judged.plant, methods=methods, judged=judged)
    for block in blocks:
        pipeline.feed(block)
    pipeline.incidents()
    lines, all_clear = statement(judged)
    return "\n".join([*lines, all_clear])


def share(text):
    return int(re.search(r"(\d+)% of", text)[1])


def hour(block):
    return block.time_ns % DAY / HOUR


def true_share(block, kept):
    return 100 * (kept & (block.irradiance_wm2 >= 100)).sum() / (block.irradiance_wm2 >= 10).sum()


def test_a_sound_plant_is_judged_but_for_its_low_light_however_it_is_cut():
    block = fleet(days=3)
    judged = round(true_share(block, True))
    assert said(block).splitlines() == [
        f"Judged 4 of 4 strings over 3 days: {judged}% of daylight readings.",
        f"The rest: {100 - judged}% in low light.",
        CLEAR,
    ]
    assert said(*cut(block, 7)) == said(block)


@pytest.mark.parametrize(("absent", "noon"), [(True, 23), (False, 12)], ids=["no rows", "empty rows"])
@pytest.mark.parametrize("lost", ["nights", "noons", "days"])
def test_what_is_missing_counts_only_in_daylight(lost, absent, noon):
    block = fleet(days=16, sizes=(3000, 3000), noon=noon)
    kept = {
        "nights": block.irradiance_wm2 > 0,
        "noons": np.abs((hour(block) - noon + 12) % 24 - 12) > 2,
        "days": ~during(block, at(4, noon + 12), at(10, noon + 12)),
    }[lost]
    blank = replace(block, power_w=np.where(kept[:, None], block.power_w, np.nan), irradiance_wm2=None)
    text = said(block.rows(kept) if absent else blank, methods=["peers"])
    assert share(text) == pytest.approx(true_share(block, kept), abs=4)
    assert ("gaps" in text or "missing" in text) == (lost != "nights")
    assert f"over {10 if lost == 'days' else 16} days" in text


def test_strings_that_were_not_judged_are_named_with_the_reason():
    block = fleet(sizes=(3000,) * 6)
    block.power_w[:, 1] = 0
    block.power_w[during(block, at(1, 0)), 2] = np.nan
    dead = replace(fleet(sizes=(0,), sensor=False), group="h")
    text = said(block, dead)
    assert text.startswith("Judged 4 of 7 strings") and text.endswith(CLEAR)
    assert "Not judged: s1 of g (never carried current" in text
    assert "Not judged: s0 of h (dead or dark throughout)." in text
    assert "Hardly judged: s2 of g (mostly missing)." in text


def test_a_group_that_stops_early_and_a_declared_string_that_never_came_are_named():
    text = said(fleet(), replace(fleet(days=1), group="h"), plant=declared(*[3000] * 5))
    assert "s0, s1, s2, s3 of h (mostly missing)" in text and "Not judged: s4 of g (mostly missing)" in text


@pytest.mark.parametrize(
    ("block", "why"),
    [
        (fleet(sizes=(3000,), sensor=False), "s0 (no peers or irradiance"),
        (fleet(days=6, minutes=60).rows(slice(12, None, 24)), "s3 (the recording is too short"),
        (fleet(days=1), "s3 (the recording is too short"),
    ],
)
def test_outages_only(block, why):
    text = said(block)
    assert "Checked for outages only: " in text and why in text and text.endswith(CLEAR)


def test_irradiance_or_a_neighbour_is_something_to_compare_a_lone_string_with():
    lone = fleet(sizes=(3000,), sensor=False)
    assert "outages only" not in said(fleet(sizes=(3000,))) + said(lone, replace(lone, group="h"))


@pytest.mark.parametrize(
    ("block", "methods", "why"),
    [
        (fleet(sizes=(0, 0), sensor=False), ["peers"], "dead or dark throughout"),
        (fleet(sizes=(0, 0)), ["peers"], "never carried current"),
        (fleet(days=1).rows(slice(0, 20)), ["peers"], "dead or dark throughout"),
        (fleet(days=1).rows(slice(48, 51)), ["peers"], "too few readings"),
        (fleet(), ["baseline"], "no method in service"),
        (fleet(sensor=False), ["expected", "regression"], "no method in service"),
        (fleet(days=9, minutes=360), ["peers", "expected"], "rows are 6 hours apart"),
        (replace(with_meters(fleet()), power_w=None, current_a=None), ["peers"], "neither power nor current"),
        (fleet(days=9).rows(np.r_[:96, 768:864]), ["peers"], "% in gaps"),
    ],
)
def test_little_or_nothing_judged_is_never_all_clear(block, methods, why):
    text = said(block, methods=methods)
    assert why in text and "No incidents" not in text


def test_daily_rows_are_days():
    block = fleet(days=30, minutes=60, sensor=False).rows(slice(12, None, 24))
    text = said(block.rows(np.r_[:10, 13:30]))
    assert "4 of 4 strings over 27 days" in text and "10% in gaps" in text and text.endswith(CLEAR)


def test_waveforms_count_from_when_a_normal_is_known():
    text = said(lit(np.ones(500)), methods=["baseline"])
    assert 50 < share(text) < 100 and text.endswith(CLEAR)
    assert "too short" in (text := said(lit(np.ones(9)), methods=["baseline"])) and CLEAR not in text
    assert "no method in service reads waveforms" in said(lit(np.ones(500)))


def test_sweeps_that_no_method_fits_spoil_the_all_clear_of_sound_readings():
    volts = np.linspace(0, 400, 50).tolist()
    sweep = Sweep(group="g", string="s0", time=to_datetime(at(7, 12)), voltage_v=volts, current_a=volts[::-1])
    text = said(fleet(), sweep, methods=["peers", "psobp"])
    assert "by 0 of 1 sweep." in text and "`module` and `modules`" in text and CLEAR not in text


def test_a_photo_that_the_method_is_unsure_of_is_not_judged():
    judged = Judged(Plant(), ["cnn"])
    for string, state in (("a", "normal"), ("a", "unknown"), ("b", "normal")):
        verdict = Verdict(string=string, time_ns=at(0, 0), state=state, detail="blurred")
        photo = Image(group="g", string=string, time=to_datetime(at(0, 0)), data=b"")
        judged.add(photo, {"cnn": Judgement([verdict])})
    assert statement(judged) == (
        ["Judged 2 of 2 strings by 2 of 3 photos.", "Photos not judged: a (blurred)."],
        CLEAR,
    )


@pytest.mark.parametrize(("method", "judged"), [("peers", 2), ("baseline", 0)])
def test_analyze_says_it_on_standard_error_and_in_the_report(tmp_path, method, judged):
    times, sun = sunny_days()
    path, report = write(tmp_path, wide(times, {"S1": 900 * sun, "S2": 800 * sun})), tmp_path / "out.html"
    app = typer.Typer()
    app.command()(analyze)
    done = CliRunner().invoke(app, [str(path), "--json", "--method", method, "--report", str(report)])
    assert (done.exit_code, done.stdout) == (0, "")
    for text in (done.stderr, report.read_text()):
        assert f"Judged {judged} of 2 strings" in text and ("No incidents" in text) == bool(judged)
