import time
from pathlib import Path

import numpy as np

from stringwatch.models.store import ModelFile
from stringwatch.schemas import Readings
from stringwatch.schemas.times import MINUTE
from stringwatch.sources.kafka import read_incidents
from support.eventful import START_NS, blocks, undisturbed
from support.kafka import drain, eventually, get, messages, publish

PLUGINS = {"PYTHONPATH": str(Path(__file__).parents[1] / "support" / "plugins")}


def test_the_others_go_on_when_one_raises_and_one_hangs(cluster, start_worker):
    from stringwatch.models.registry import method_names

    roles = ["window", "quality", "incidents", "raises", *method_names()]
    main = start_worker(cluster, "--role", ",".join(roles), "--stall-seconds", 30, env=PLUGINS)
    slow = start_worker(cluster, "--role", "hangs", "--stall-seconds", 1, env=PLUGINS).ready()
    main.ready()
    assert get(f"{slow.url}/healthz")[0] == 200
    publish(cluster, blocks())

    eventually(lambda: read_incidents(cluster) == undisturbed())
    assert "without waiting for hangs" in main.log()
    letters = messages(cluster, "dead-letter")
    assert {(each.stage, each.reason) for each in letters} == {
        ("raises", "ZeroDivisionError('only g0 does this')")
    }
    assert get(f"{slow.url}/healthz")[0] == 503
    assert slow.total("stringwatch_stalled_seconds") > 1
    assert get(f"{main.url}/healthz")[0] == 200

    # A second signal ends even a worker that hangs.
    for _ in range(2):
        slow.process.terminate()
        time.sleep(0.5)
    assert slow.process.wait(30) == 130


def test_a_new_model_file_is_taken_up_and_a_damaged_one_refused(cluster, start_worker, tmp_path):
    minutes = iter(range(100))

    def serving():
        time_ns = np.array([START_NS + next(minutes) * MINUTE])
        publish(cluster, [Readings("g", ("a",), time_ns, np.array([[500.0]]))])
        drain(cluster, worker)
        return [each.model for each in messages(cluster, "verdicts") if each.method == "versioned"][-1]

    path = tmp_path / "models" / "versioned.npz"
    ModelFile("versioned", {"label": "first"}).save(path)
    worker = start_worker(cluster, "--method", "versioned", "--models", path.parent, env=PLUGINS).ready()
    assert serving() == "first"

    ModelFile("versioned", {"label": "second"}).save(path)
    eventually(lambda: "took up" in worker.log())
    assert serving() == "second"

    path.write_bytes(path.read_bytes()[:-40])
    eventually(lambda: worker.total("stringwatch_model_refused", method="versioned") == 1)
    assert "not a usable model file" in worker.log()
    assert serving() == "second"
