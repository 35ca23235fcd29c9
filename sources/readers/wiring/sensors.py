"""Which irradiance and temperature sensors belong to a group."""

from dataclasses import dataclass, field

from stringwatch.sources.readers.headings import Heading, tokens
from stringwatch.sources.readers.mapping import SENSORS
from stringwatch.sources.readers.recording import Owner, owner_of
from stringwatch.sources.readers.wiring.plan import Group, Series, String
from stringwatch.sources.readers.wiring.signals import Signal


@dataclass(slots=True, eq=False)
class Sensor:
    heading: Heading
    name: str
    site: str
    series: list[Series] = field(default_factory=list)


class Sensors:
    def __init__(self, signals: list[Signal], strings: list[String]) -> None:
        signals = [signal for signal in signals if signal.heading.quantity in (*SENSORS, "extra")]
        recordings = {signal.recording for signal in signals}
        owners = {o for s in strings for o in _owners(s)} if any(r.devices[0] for r in recordings) else set()
        # A long table may repeat the weather on each string's rows. Any other sensor stands apart.
        self._beside: dict[Owner, list[tuple[Heading, Series]]] = {}
        apart: dict[tuple[object, ...], Sensor] = {}
        for signal in signals:
            heading = signal.heading
            for at in signal.devices.tolist():
                owner = owner_of(signal.recording.devices[at])
                if owner and owner in owners:
                    self._beside.setdefault(owner, []).append((heading, signal.series(at)))
                    continue
                labels = [label for level, label in owner if level != "site"]
                sensor = Sensor(heading, "/".join([*labels, heading.name]), dict(owner).get("site", ""))
                logger = signal.recording.station if signal.recording.dated else signal.recording
                key = heading.quantity, heading.name.casefold(), heading.key, owner, logger
                apart.setdefault(key, sensor).series.append(signal.series(at))
        self._with_strings = {s.recording for string in strings for s in string.all_series()}
        self._apart = list(apart.values())

    def candidates(self, group: Group) -> list[Sensor]:
        """For each quantity, the sensors that nothing but their values can choose between."""
        beside: dict[Heading, Sensor] = {}
        for owner in dict.fromkeys(o for s in group.strings for o in _owners(s)) if self._beside else ():
            for heading, series in self._beside.get(owner, ()):
                beside.setdefault(heading, Sensor(heading, heading.name, "")).series.append(series)
        site = group.strings[0].site
        recordings = {series.recording for series in group.strings[0].all_series()}
        called = f" {' '.join(tokens(group.name))} "

        def demerit(sensor: Sensor) -> tuple[bool | int, ...]:
            heading = sensor.heading
            return (
                heading.key != (group.name,),
                heading.rank == 3,  # a horizontal sensor
                beside.get(heading) is not sensor,
                called not in f" {' '.join(tokens(sensor.name))} ",
                heading.rank,
                not any(series.recording in recordings for series in sensor.series),
            )

        kinds: dict[tuple[str, str], list[Sensor]] = {}
        for sensor in (*beside.values(), *self._apart):
            heading = sensor.heading
            elsewhere = (site and sensor.site and site != sensor.site) or heading.key not in (
                (),
                (group.name,),
            )
            # Files without dates all start at once, so only their own weather is theirs.
            source = sensor.series[0].recording
            if not elsewhere and (source in recordings or source.dated or source not in self._with_strings):
                kind = heading.quantity, heading.name if heading.quantity == "extra" else ""
                kinds.setdefault(kind, []).append(sensor)
        return [
            sensor
            for sensors in kinds.values()
            for least in [min(map(demerit, sensors))]
            for sensor in sensors
            if demerit(sensor) == least
        ]


def _owners(string: String) -> list[Owner]:
    return [owner_of(series.recording.devices[series.device]) for series in string.all_series()]
