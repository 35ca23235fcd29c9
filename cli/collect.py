"""`stringwatch collect`: only the plant file's sources, into a Kafka elsewhere."""

import threading
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

from stringwatch.cli import options
from stringwatch.cli.lasting import log_with_times, stop_on_signals
from stringwatch.cli.options import setting
from stringwatch.cli.terminal import note
from stringwatch.schemas import BadInput
from stringwatch.sources.live.defaults import SPOOL_MB

if TYPE_CHECKING:
    from stringwatch.sources.kafka import Cluster
    from stringwatch.sources.live.collector import Collector
    from stringwatch.sources.live.plant_watch import PlantWatch
    from stringwatch.web.server import Route


@options.with_cluster
def collect(
    cluster: "Cluster | None",
    plant: options.PlantFile = None,
    spool: options.SpoolFolder = None,
    spool_mb: options.SpoolMb = SPOOL_MB,
    http: Annotated[
        str, setting("--http", "Where to serve /metrics and take POSTs, or off.", metavar="[HOST:]PORT")
    ] = "127.0.0.1:9471",
) -> None:
    """Collect the plant file's sources at a site, and send their readings to your Kafka."""
    from stringwatch.sources.kafka.cluster import Unreachable
    from stringwatch.sources.live.collector import Collector
    from stringwatch.sources.live.plant_watch import PlantWatch, load_discreetly
    from stringwatch.web.posting import TOKEN_VARIABLE, api_token
    from stringwatch.web.server import serving

    if cluster is None:
        raise BadInput("Name your Kafka with --broker. Without one, `stringwatch run` collects too.")
    address, sources = options.http_address(http), load_discreetly(plant).sources if plant else ()
    if not (sources or (address and api_token())):
        raise BadInput(
            "There is nothing to collect. Give --plant a file with [[sources]], which `stringwatch init` "
            f"drafts from an address, or set {TOKEN_VARIABLE} to take readings by POST."
        )
    log_with_times()
    stop = threading.Event()
    stop_on_signals(stop)
    with ExitStack() as stack:
        collector = stack.enter_context(Collector(cluster, spool, spool_mb))
        collector.adopt(sources)
        collector.claim_spool()
        watch = None
        if plant:
            watch = stack.enter_context(PlantWatch(plant, lambda new: collector.adopt(new.sources)))
        if address:
            note(f"Serving {stack.enter_context(serving(address, _routes(collector, watch)))}/metrics")
        try:
            cluster.check()
        except Unreachable as error:
            note(f"{error} Readings wait for it in the spool.")
        stop.wait()


def _routes(collector: "Collector", watch: "PlantWatch | None") -> dict[str, "Route"]:
    from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, Gauge, ProcessCollector
    from prometheus_client import generate_latest as text_of

    from stringwatch.web.posting import posting_routes
    from stringwatch.web.server import Query, Reply

    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    refused = Gauge(
        "stringwatch_plant_refused", "1 while a changed plant file is unusable", registry=registry
    )
    refused.set_function(lambda: bool(watch and watch.refusal))

    def metrics(_: Query) -> Reply:
        return Reply(text_of(registry) + collector.metrics(), CONTENT_TYPE_PLAIN_0_0_4)

    def health(_: Query) -> Reply:
        if trouble := collector.trouble():
            return Reply(f"{trouble}\n".encode(errors="replace"), status=503)
        # A restart mends neither, so they are said without failing.
        states = [status.state for status in collector.statuses()]
        flaws = [f"{states.count('failing')} of {len(states)} sources fail"] if "failing" in states else []
        flaws += ["the changed plant file is refused"] if watch and watch.refusal else []
        return Reply(f"running, but {' and '.join(flaws)}\n".encode() if flaws else b"ok\n")

    return {"/metrics": metrics, "/healthz": health, **posting_routes(collector.publish)}
