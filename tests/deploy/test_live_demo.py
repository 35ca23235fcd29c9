"""One `make demo`, watched by real Prometheus, Alertmanager and Chromium."""

import json
import os
import re
import signal
import subprocess

import psutil
import pytest

from support import needs
from support.browser import browsing
from support.deployment import Machine
from support.kafka import eventually, get


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with Machine(folder) as machine, (folder / "out").open("w") as out, (folder / "err").open("w") as err:
        address = machine.local("127.0.0.1:9470")
        machine.start_monitoring([address])
        command = ["make", "-s", "demo", f"ARGS=--json --stay --seed 7 --http {address}"]
        make = subprocess.Popen(command, cwd=needs.ROOT, stdout=out, stderr=err, start_new_session=True)
        try:
            eventually(lambda: "Injected against found" in (folder / "err").read_text() or make.poll(), 280)
            assert make.poll() is None, (folder / "err").read_text()
            family = psutil.Process(make.pid).children(recursive=True)
            incidents = [json.loads(line) for line in (folder / "out").read_text().splitlines()]
            yield machine, f"http://{address}", incidents, folder / "err"
        finally:
            if make.poll() is None:
                os.killpg(make.pid, signal.SIGINT)
            make.wait(60)
    # Ctrl-C leaves neither a process nor a traceback.
    eventually(lambda: not any(each.is_running() and each.status() != "zombie" for each in family))
    assert "Traceback" not in (folder / "err").read_text()


def test_every_visible_fault_is_found_and_nothing_else(demo):
    _, _, incidents, log = demo
    # The demo also fails on a late incident. That is left to the benchmark: tests share the processor.
    assert not re.search("MISSED|FALSE ALARM|did not find|is open", log.read_text())
    methods = {each["method"] for incident in incidents for each in incident["evidence"]}
    assert methods >= {"anfis", "tree", "knn", "baseline", "rbf", "psobp", "bham", "zones"}


def test_an_injected_fault_fires_its_alert(demo):
    machine, _, incidents, _ = demo
    wanted = {
        (each["id"], each["group"], each["strings"][0]) for each in incidents if each["state"] == "open"
    }

    def firing():
        labels = (each["labels"] for each in machine.alerts() if each["labels"]["alertname"] == "StringFault")
        return {(each["id"], each["group"], each["string"]) for each in labels}

    assert len(wanted) >= 6
    eventually(lambda: firing() >= wanted)


@pytest.mark.parametrize("name", ["fleet", "string", "pipeline"])
def test_every_query_of_a_dashboard_returns_data(demo, name):
    machine, _, incidents, _ = demo
    faulty = next(each for each in incidents if each["state"] == "open" and each["group"].startswith("g"))
    values = {
        "${group:raw}": faulty["group"],
        "${string:raw}": faulty["strings"][0],
        "$__rate_interval": "2m",
    }
    text = (needs.ROOT / "deploy" / "grafana" / "dashboards" / f"{name}.json").read_text()
    board = json.loads(re.sub("|".join(map(re.escape, values)), lambda found: values[found[0]], text))
    queries = [target["expr"] for panel in board["panels"] for target in panel["targets"]]
    queries += [each["expr"] for each in board["annotations"].get("list", ())]
    queries += [
        re.fullmatch(r"label_values\((.*), \w+\)", each["query"])[1]
        for each in board["templating"].get("list", ())
    ]
    assert len(queries) >= 8
    for query in queries:
        # Without the fallback, which would answer for a misspelt metric too.
        plain = query.removesuffix(" or vector(0)")
        found = eventually(lambda: machine.prometheus("query", query=plain)["result"], 20)  # noqa: B023
        assert any(each["value"][1] != "NaN" for each in found), query


def test_the_page_and_its_json_show_the_same_incidents(demo):
    _, url, incidents, _ = demo
    faults = {each["id"] for each in incidents}
    eventually(lambda: {each["id"] for each in json.loads(get(f"{url}/api/incidents")[1])} >= faults)
    with browsing(url) as page:
        page.locator("button.fault").first.click()
        assert "L" in page.locator("dialog path.measured").get_attribute("d")
        shown = page.locator("#incidents .card").evaluate_all("cards => cards.map((card) => card.dataset.id)")
        assert set(shown) >= faults
        assert page.locator("#groups button").count() == 44
