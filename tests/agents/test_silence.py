import time

import msgspec
import numpy as np
import pytest

from stringwatch.agents.app import App
from stringwatch.agents.incidents import IncidentAgent
from stringwatch.agents.settings import Settings
from stringwatch.agents.state import Row
from stringwatch.schemas import Frame, Windows
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import SECOND
from stringwatch.schemas.topics import TOPICS
from stringwatch.schemas.verdicts import Verdicts
from stringwatch.stages.incidents import IncidentStage, silence
from support.kafka import eventually, publish


@pytest.mark.parametrize(
    ("held_back", "flags"),
    [
        (Frame("other", ("s",), ("voltage",), 0, 1000, np.ones((1, 1, 10))), ("--role", "window")),
        # From a gateway, while the methods' worker is away.
        (Windows("other", ("s",), ("voltage",), 0, 1000, *np.ones((2, 1, 1, 10))), ("--role", "baseline")),
    ],
)
def test_a_source_is_called_silent_only_when_no_agent_holds_its_data_back(
    cluster, start_worker, tmp_path, held_back, flags
):
    app = App(Settings(cluster), dict.fromkeys(TOPICS, 2**20), tmp_path)
    app.table.save = lambda key: None  # the app is not started, and holds no partition
    job = IncidentAgent(app, {"baseline": "windows"})
    state = job.new_state("g")
    for ago_s in (61, 60):  # or the wall clock alone would keep it from being called silent
        through_ns = time.time_ns() - ago_s * SECOND
        heard = Verdicts(
            group="g", method="baseline", model="", input="windows", through_ns=through_ns, strings=("s",)
        )
        IncidentStage(Plant(), {}).step([heard], state)
        silence.heard(state, through_ns)
    app.table.data["incidents", "g"] = row = Row("g", msgspec.to_builtins(state))
    job.restore([row])

    def told_after_a_quiet_minute():
        job.tick(attentive_s=60)
        return [each.kind for each in job.open.values()]

    publish(cluster, [held_back])
    for _ in range(30):
        assert told_after_a_quiet_minute() == []
        time.sleep(0.1)
    start_worker(cluster, *flags).ready()
    assert eventually(told_after_a_quiet_minute) == ["no_data"]
    app.producer.writer.close()
