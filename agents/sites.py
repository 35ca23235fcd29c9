"""Passes news of sites between workers, on a topic that each reads whole."""

import threading
import time
from collections import deque
from collections.abc import Callable

from stringwatch.schemas.sites import SiteNews
from stringwatch.schemas.topics import SITES
from stringwatch.sources.kafka.cluster import Cluster
from stringwatch.sources.kafka.subscriber import keep_following
from stringwatch.stages.intake import POINTS_A_MESSAGE
from stringwatch.stages.sites import Sites

# Every worker reads all of it, so a site's daylight goes out no more often, and with its last days alone.
_DAYLIGHT_EVERY_S = 10
_DAYS_SENT = 64


class SiteExchange:
    def __init__(self, send: Callable[[str, str, SiteNews], None] | None) -> None:
        """Without `send`, there is no such topic, and groups know only of those on the same worker."""
        self.sites = Sites()
        self._send = send
        self._inbox: deque[SiteNews] = deque()
        self._unsent: dict[str, int] = {}  # by site, where its new daylight begins
        self._unsent_output: dict[tuple[str, str], int] = {}  # by site and witness, likewise
        self._sent_s = 0.0

    def listen(self, cluster: Cluster) -> None:
        if self._send:
            feed = cluster, SITES, self._inbox.extend
            threading.Thread(target=keep_following, args=feed, name=SITES, daemon=True).start()

    def tell(self, news: SiteNews) -> None:
        self.sites.hear(news)
        if news.bright:
            self._unsent[news.site] = min(news.bright[0][0], self._unsent.get(news.site, news.bright[0][0]))
        elif news.witness:
            self._unsent_output.setdefault((news.site, news.witness), news.output[0][0])
        elif self._send:
            self._send(SITES, f"station/{news.station}", news)

    def take_in(self) -> None:
        while self._inbox:
            self.sites.hear(self._inbox.popleft())

    def tick(self, now_s: float) -> None:
        self.take_in()
        self._send_output()
        if not self._send or not self._unsent or now_s - self._sent_s < _DAYLIGHT_EVERY_S:
            return
        self._sent_s = now_s
        while self._unsent:
            site, from_ns = self._unsent.popitem()
            known = self.sites.daylight[site]
            bright = [span for span in known.bright[-_DAYS_SENT:] if span[1] >= from_ns]
            news = SiteNews(site=site, bright=bright, step_ns=known.step_ns, sent_ns=time.time_ns())
            self._send(SITES, f"daylight/{site}", news)

    def _send_output(self) -> None:
        """At each tick, so that it is fresh. A live witness has news only once a minute."""
        unsent, self._unsent_output = self._unsent_output, {}
        if self._send:
            for (site, group), from_ns in unsent.items():
                for news in self.sites.neighbours.news_since(site, group, from_ns, POINTS_A_MESSAGE):
                    self._send(SITES, f"witness/{group}", news)
