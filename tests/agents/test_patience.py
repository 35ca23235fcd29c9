"""The incident agent's wait for slow methods, on a clock that the test moves."""

import pytest

from stringwatch.agents.app import App
from stringwatch.agents.incidents import PATIENCE_S, IncidentAgent
from stringwatch.agents.settings import Settings
from stringwatch.agents.state import Row
from stringwatch.cli.broker.local import free_port
from stringwatch.schemas import Verdict
from stringwatch.schemas.times import SECOND
from stringwatch.schemas.topics import TOPICS
from stringwatch.schemas.verdicts import Verdicts
from stringwatch.sources.kafka import Cluster


class Harness:
    """The app is not started, so nothing reaches a broker."""

    def __init__(self, folder):
        settings = Settings(Cluster(f"127.0.0.1:{free_port()}"), recorded=True)
        app = App(settings, dict.fromkeys(TOPICS, 2**20), folder)
        app.table.save = app.channels.send = lambda *_: None
        self.agent, self.now_s = IncidentAgent(app, {"anfis": "windows", "baseline": "windows"}), 0
        app.table.data["incidents", "g"] = Row("g", self.agent.new_state("g"))

    def hear(self, method, through_s, fault_s=None):
        fault = fault_s and Verdict(string="s", time_ns=fault_s * SECOND, state="abnormal", kind="outage")
        message = Verdicts(
            group="g",
            method=method,
            model="",
            input="windows",
            through_ns=through_s * SECOND,
            strings=("s",),
            verdicts=[fault] if fault else [],
        )
        self.agent._changed.add("g")
        self.agent._take_in([message], self.agent.state("g"))

    def witnesses_after(self, seconds):
        for self.now_s in range(self.now_s + 1, self.now_s + 1 + seconds):  # noqa: B020
            self.agent.tick(self.now_s)
        return [[each.method for each in incident.evidence] for incident in self.agent.open.values()]


@pytest.fixture
def after_an_outage(tmp_path):
    harness = Harness(tmp_path)
    harness.hear("window", 100)
    harness.witnesses_after(10 * PATIENCE_S)
    assert harness.agent.statuses["g"].state == ["unknown"]
    harness.hear("baseline", 50, fault_s=20)
    return harness


def test_the_first_method_back_waits_for_the_next(after_an_outage):
    assert after_an_outage.witnesses_after(PATIENCE_S) == []
    after_an_outage.hear("anfis", 50, fault_s=10)
    assert after_an_outage.witnesses_after(1) == [["anfis", "baseline"]]


def test_the_first_method_back_does_not_wait_for_ever(after_an_outage):
    assert after_an_outage.witnesses_after(PATIENCE_S + 1) == [["baseline"]]
