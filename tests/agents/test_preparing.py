"""Nothing is trained or compiled while a worker holds partitions."""

import subprocess
import sys
import threading

import pytest

from stringwatch.agents import service
from stringwatch.agents.monitor import Monitor
from stringwatch.agents.settings import Settings
from stringwatch.models.registry import ready_method
from stringwatch.models.store import ModelStore
from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Plant
from stringwatch.sources.kafka import Cluster
from stringwatch.sources.kafka.admin import Admin, Layout
from support import needs
from support.kafka import eventually

FEED_EACH_STAGE = """
from stringwatch.agents.service import _prepare
from stringwatch.agents.settings import Settings, agents_for
from stringwatch.models.compiled import Kernel
from stringwatch.models.registry import method_names
from stringwatch.models.store import ModelStore
from stringwatch.stages.pipeline import Pipeline
from support.eventful import blocks

settings, sent = Settings(None), blocks()
pipeline = Pipeline(settings.plant)
pipeline._methods = _prepare(settings, agents_for((), method_names()), method_names()).values()
pipeline._prepared = set(method_names())
Kernel._compile = ModelStore.get = None
for block in sent:
    pipeline.feed(block)
print(len(pipeline.incidents()))
"""


def test_without_a_plant_file_all_is_ready_before_the_first_frame():
    done = subprocess.run(
        [sys.executable, "-c", FEED_EACH_STAGE], cwd=needs.ROOT / "tests", capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert int(done.stdout) >= 4


def test_a_running_worker_does_not_fall_back_on_a_model_that_it_must_train(tmp_path, monkeypatch):
    monkeypatch.setenv("STRINGWATCH_CACHE", str(tmp_path))
    with pytest.raises(BadInput, match="restart"):
        ready_method("knn", Plant(), ModelStore(trains=False))


def test_sources_have_their_topics_while_the_worker_still_trains(broker, monkeypatch):
    settings = Settings(Cluster(broker.address, prefix="training"), layout=Layout(partitions=1))
    stop = threading.Event()

    def train_until_the_topic_is_there(*_):
        with Admin(settings.cluster) as admin:
            eventually(lambda: admin.partitions("readings"))
        raise BadInput("no model")

    monkeypatch.setattr(service, "_prepare", train_until_the_topic_is_there)
    with pytest.raises(BadInput, match="no model"):
        service.serve(settings, Monitor(settings, bytes), stop)
    assert stop.is_set()
