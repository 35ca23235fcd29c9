"""The pipeline's own metrics. Those of strings are in string_metrics."""

import logging

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client import disable_created_metrics as _disable_created_metrics

log = logging.getLogger(__name__)
_disable_created_metrics()  # type: ignore[no-untyped-call]
REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

MESSAGES = Counter("stringwatch_messages", "Messages that a stage has handled", ["stage"], registry=REGISTRY)
SAMPLES = Counter("stringwatch_samples", "Raw samples read, one a string and instant", registry=REGISTRY)
BUSY = Counter(
    "stringwatch_busy_seconds", "Time that a stage has spent working", ["stage"], registry=REGISTRY
)
LAG = Gauge("stringwatch_lag_messages", "Messages that wait for a stage", ["stage"], registry=REGISTRY)
LATENCY = Histogram(
    "stringwatch_latency_seconds",
    "From publishing the first message of a batch until a stage is done with it",
    ["stage"],
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600),
    registry=REGISTRY,
)
DEAD_LETTERS = Counter(
    "stringwatch_dead_letters", "Messages sent to the dead-letter topic", ["stage"], registry=REGISTRY
)
SET_ASIDE = Counter(
    "stringwatch_set_aside", "Samples or readings that were not used", ["stage", "reason"], registry=REGISTRY
)
ROWS = Counter("stringwatch_rows", "Rows of readings passed to the methods", ["track"], registry=REGISTRY)
PLANT_REFUSED = Gauge(
    "stringwatch_plant_refused", "1 while a changed plant file is unusable", registry=REGISTRY
)
MODEL_REFUSED = Gauge(
    "stringwatch_model_refused",
    "1 while a method's new model file is unusable",
    ["method"],
    registry=REGISTRY,
)
STALLED = Gauge("stringwatch_stalled_seconds", "Time with lag and no progress", registry=REGISTRY)
DISCONNECTED = Gauge(
    "stringwatch_disconnected_seconds", "Time without Kafka or a place in the group", registry=REGISTRY
)
REJOINS = Counter("stringwatch_rejoins", "Times that uncommitted work was given up", registry=REGISTRY)
UNFENCED = Gauge("stringwatch_unfenced", "1 while Kafka grants no transactions", registry=REGISTRY)
OUTAGES = Counter("stringwatch_outages", "Times that /healthz began to fail", registry=REGISTRY)
COVERAGE = Gauge(
    "stringwatch_coverage_ratio", "The share of a stage's partitions read here", ["stage"], registry=REGISTRY
)
LOST = Counter(
    "stringwatch_lost_messages", "Messages that are gone for good", ["topic", "reason"], registry=REGISTRY
)


def count_loss(topic: str, reason: str, text: str) -> None:
    log.error("%s", text)
    LOST.labels(topic, reason).inc()
