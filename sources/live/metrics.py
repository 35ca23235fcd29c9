"""The collector's metrics. They are built anew for each request, so a source that has left has no series."""

from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from stringwatch.schemas.sources import SourceState
from stringwatch.sources.live.forwarder import Forwarder
from stringwatch.sources.live.outbox import Outbox
from stringwatch.sources.live.outlet import SourceOutlet

_STATES: tuple[SourceState, ...] = ("reading", "connecting", "asleep", "failing")
_SOURCE = ("source", "group")


class _Fixed(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


def render(families: Iterable[Metric]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Fixed(families))
    return generate_latest(registry)


def of_sources(outlets: Iterable[SourceOutlet]) -> list[Metric]:
    state = GaugeMetricFamily(
        "stringwatch_source_state", "0 reading, 1 connecting, 2 asleep, 3 failing", labels=_SOURCE
    )
    error = GaugeMetricFamily(
        "stringwatch_source_last_error", "1 for a source's last error", labels=(*_SOURCE, "error")
    )
    last = GaugeMetricFamily(
        "stringwatch_source_last_reading_timestamp_seconds", "When it last gave a reading", labels=_SOURCE
    )
    rows = CounterMetricFamily("stringwatch_source_readings", "Rows that it gave", labels=_SOURCE)
    set_aside = CounterMetricFamily(
        "stringwatch_source_set_aside", "Values of a source that were not used", labels=(*_SOURCE, "reason")
    )
    for outlet in outlets:
        status = outlet.status()
        labels = (status.name, status.group)
        state.add_metric(labels, _STATES.index(status.state))
        rows.add_metric(labels, outlet.rows)
        if status.error:
            error.add_metric((*labels, status.error), 1)
        if status.last_reading_s is not None:
            last.add_metric(labels, status.last_reading_s)
        for reason, count in outlet.set_aside_counts().items():
            set_aside.add_metric((*labels, reason), count)
    return [state, error, last, rows, set_aside]


def of_spool(outbox: Outbox, forwarder: Forwarder, posted_rows: int) -> Iterator[Metric]:
    spool = outbox.spool
    yield CounterMetricFamily("stringwatch_posted_readings", "Rows taken by POST", posted_rows)
    yield GaugeMetricFamily("stringwatch_spool_messages", "Messages that wait for Kafka", outbox.waiting)
    yield GaugeMetricFamily("stringwatch_spool_bytes", "What they take on disk", spool.size_bytes)
    yield GaugeMetricFamily("stringwatch_spool_limit_bytes", "The most they may take", spool.limit_bytes)
    yield GaugeMetricFamily("stringwatch_spool_unwritable", "1 while the disk refuses", bool(spool.error))
    yield GaugeMetricFamily(
        "stringwatch_spool_blocked", "1 while Kafka is away or refuses readings", bool(forwarder.trouble)
    )
    yield CounterMetricFamily("stringwatch_spool_sent", "Messages that Kafka has confirmed", forwarder.sent)
    dropped = CounterMetricFamily("stringwatch_spool_dropped", "Messages gone for good", labels=("reason",))
    for reason, count in {
        **spool.dropped,
        "unwritable": outbox.dropped,
        "refused": forwarder.refused,
    }.items():
        dropped.add_metric((reason,), count)
    yield dropped
