"""The little that groups must know of each other, which every worker reads."""

from stringwatch.schemas.jsonwire import JsonMessage


class SiteNews(JsonMessage, kw_only=True):
    """The latest of a station's weather, a site's daylight or a witness's output.

    A station with no weather is none any more.
    """

    station: str = ""
    weather: dict[str, tuple[list[int], list[float]]] = {}  # by quantity: times in ns, and values
    site: str = ""
    bright: list[tuple[int, int]] = []  # from and to, in ns
    step_ns: int = 0  # the cadence of the group that saw it
    sent_ns: int = 0  # by the wall clock, which tells news from what a restart reads again
    witness: str = ""  # a group of the site that the others are compared with
    output: tuple[list[int], list[float | None]] = ([], [])  # times in ns, rising, and its highest string
