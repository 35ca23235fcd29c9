"""From a device's address to incidents and the fleet page, with the commands that a user types."""

import csv
import json
import os
import re
import shlex
import subprocess
import urllib.request

import pytest

from stringwatch.schemas.times import to_datetime
from stringwatch.sources.kafka import read_incidents
from support import needs
from support.browser import browsing
from support.kafka import STRINGWATCH, drain, eventually, get, stringwatch
from support.modbus import Server, inverter, recorded
from support.mosquitto import ENERPOS_INVERTERS, ENERPOS_NAMES, ENERPOS_SETTINGS, Mosquitto, play_opendtu
from support.senders import enerpos


@pytest.mark.parametrize("days", [4, pytest.param(15, marks=[pytest.mark.soak, pytest.mark.timeout(900)])])
def test_enerpos_value_by_value_over_mosquitto_gives_the_incidents_of_analyze(
    days, cluster, start_worker, tmp_path
):
    blocks, files = enerpos(days), []
    groups = "".join(
        f'[[groups]]\nname = "{block.group}"\nstrings = {[ENERPOS_NAMES[name] for name in block.strings]}\n'
        for block in blocks
    )
    (plant := tmp_path / "plant.toml").write_text(groups)
    for block in blocks:
        files.append(tmp_path / f"{block.group}.csv")
        with files[-1].open("w", newline="") as file:
            names = [f"{ENERPOS_NAMES[name]} power (W)" for name in block.strings]
            rows = zip(block.time_ns, block.power_w.tolist(), block.irradiance_wm2.tolist(), strict=True)
            csv.writer(file).writerows(
                [["time", *names, "irradiance (W/m2)"], *([to_datetime(t), *w, sun] for t, w, sun in rows)]
            )
    analysed = [
        json.loads(line)
        for file in files
        for line in stringwatch("analyze", file, "--plant", plant, "--json").stdout.splitlines()
    ]
    assert [(each["kind"], each["strings"]) for each in analysed] == [
        ("weak_string", [ENERPOS_NAMES["OInv2_DC_MPPT2"]]),
        ("outage", [ENERPOS_NAMES["Inv2_DC_MPPT1"]]),
    ]

    with Mosquitto(tmp_path) as broker:
        plant.write_text(f'{groups}[[sources]]\nurl = "{broker.url}"\n{ENERPOS_SETTINGS}')
        worker = start_worker(cluster, "--plant", plant, "--spool", tmp_path / "spool").ready()
        eventually(lambda: worker.total("stringwatch_source_state") == 2)  # subscribed
        play_opendtu(broker, blocks, ENERPOS_INVERTERS)
        rows = sum(len(block.time_ns) for block in blocks)
        eventually(lambda: worker.total("stringwatch_rows_total") >= rows, 15 * days + 60)
        drain(cluster, worker)
    assert [json.loads(each.encode()) for each in read_incidents(cluster)] == analysed


def test_the_readme_goes_from_an_inverters_address_to_the_fleet_page(tmp_path):
    text = (needs.ROOT / "README.md").read_text()
    first, second = re.search(r"```sh\n(stringwatch init sunspec://.*?)```", text, re.S)[1].splitlines()
    env = {
        "STRINGWATCH_STATE": str(tmp_path / "state"),
        "STRINGWATCH_HTTP": "0",
        "STRINGWATCH_API_TOKEN": "t" * 20,
    }
    log, plant = tmp_path / "log", tmp_path / "plant.toml"
    with (
        Server(recorded("sma-sunnyboy-3.6-2025-05-18"), unit=126) as day,
        Server(recorded("sma-sunnyboy-3.6-night"), unit=126) as night,
        Server(inverter([(5.0, 400.0), (4.0, 390.0)], events=[0])) as grounded,
    ):
        typed = re.sub(r"sunspec://\S+", day.url(unit=None), first)
        assert stringwatch(*shlex.split(typed, comments=True)[1:], cwd=tmp_path).returncode == 0
        command = [*STRINGWATCH, *shlex.split(second, comments=True)[1:]]
        with (
            log.open("w") as file,
            subprocess.Popen(command, cwd=tmp_path, stderr=file, env=os.environ | env) as run,
        ):
            try:
                url = eventually(lambda: re.search(r"http://[\d.:]+", log.read_text()))[0]
                with browsing(url) as page:
                    page.locator("#groups button.ok").nth(1).wait_for()
                    assert page.locator("#groups button").count() == 2
                    assert "3.81 kW" in page.locator("#figures").inner_text()

                    added = {"night": night.url(), "<b>earth</b>": grounded.url()}
                    with plant.open("a") as more:
                        more.writelines(
                            f'\n[[sources]]\nurl = "{at}"\ngroup = "{to}"\n' for to, at in added.items()
                        )
                    page.get_by_text("Ground fault").first.wait_for()
                    page.locator("#sources .asleep", has_text="(night)").wait_for()
                    assert page.locator("#sources .reading", has_text="(<b>earth</b>)").count() == 1
                    post(url, env["STRINGWATCH_API_TOKEN"])
                    page.locator('.group[data-group="posted"] button.ok').wait_for()
                found = json.loads(get(f"{url}/api/incidents")[1])
                assert [(each["group"], each["kind"], each["severity"]) for each in found] == [
                    ("<b>earth</b>", "ground_fault", "critical")
                ]
                run.terminate()
                assert run.wait(60) == 0
            finally:
                run.kill()
    assert not re.search("ERROR|WARNING|Traceback", log.read_text()), log.read_text()


def post(url, token):
    body = {"group": "posted", "strings": ["a"], "times": ["2025-06-01T12:00:00Z"], "power_w": [[2140]]}
    asked = urllib.request.Request(
        f"{url}/api/readings", json.dumps(body).encode(), {"Authorization": f"Bearer {token}"}
    )
    assert urllib.request.build_opener(urllib.request.ProxyHandler({})).open(asked, timeout=30).status == 202
