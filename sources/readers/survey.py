"""Everything that is settled before the first block: what each file holds, and how the plant is wired."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

import numpy as np

from stringwatch.schemas import BadInput, Frame, Readings, Sweep
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import SECOND
from stringwatch.sources.readers.align import align_clocks
from stringwatch.sources.readers.assemble import read_groups
from stringwatch.sources.readers.date_order import date_orders
from stringwatch.sources.readers.describe import describe_columns, describe_groups
from stringwatch.sources.readers.formats import open_tables
from stringwatch.sources.readers.layout import Layout, find_layout
from stringwatch.sources.readers.load import FAST_NS, Context, Loader
from stringwatch.sources.readers.mapping import SENSORS, Mapping
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.recording import Recording
from stringwatch.sources.readers.roles import ColumnRole
from stringwatch.sources.readers.sweeps import Curves, find_curves, read_sweeps
from stringwatch.sources.readers.table import Table
from stringwatch.sources.readers.waveforms import Waveform, find_waveforms, read_frames
from stringwatch.sources.readers.wiring import units
from stringwatch.sources.readers.wiring.groups import find_groups
from stringwatch.sources.readers.wiring.inputs import Input, find_inputs
from stringwatch.sources.readers.wiring.plan import Group, String
from stringwatch.sources.readers.wiring.sensors import Sensors
from stringwatch.sources.readers.wiring.signals import Signal, find_signals
from stringwatch.sources.readers.wiring.strings import declared_places, find_strings


class UnknownLayout(BadInput):
    """The files are tables, but none has a column that is known to be a string's."""

    def __init__(self, tables: Sequence[Table], weather: bool) -> None:
        self.roles: list[ColumnRole] = []
        self.advice = ""  # a [columns] block to paste, if there are candidates
        self.columns = list(dict.fromkeys(column.name for table in tables for column in table.columns))
        names = ", ".join(table.source.name for table in tables[:3])
        super().__init__(
            f"{names}: no column holds a string's power or current, among {listed(self.columns, 8)}. "
            + ("Give a weather file together with the file of the strings, or name" if weather else "Name")
            + " the columns under [columns] in a plant file, which `stringwatch init` drafts"
        )


@dataclass(slots=True)
class _Findings:
    signals: list[Signal] = field(default_factory=list)
    slow: dict[Recording, list[Input]] = field(default_factory=dict)
    fast: dict[Recording, tuple[list[Input], list[Signal]]] = field(default_factory=dict)
    curves: list[Curves] = field(default_factory=list)
    clues: list[units.Clue] = field(default_factory=list)


class Survey:
    """Reads the files through once, into `scratch`, which must outlast `blocks`."""

    def __init__(self, paths: Sequence[Path], plant: Plant, flags: ReadOptions, notes: Notes, scratch: Path):
        if not paths:
            raise BadInput("no file was given: name at least one recording")
        mapping = Mapping(plant.columns)
        self._context = Context(mapping, mapping.options(flags, plant.timezone), notes, scratch)
        tables = list(open_tables(paths, scratch, self._context.options, notes))
        found = self._examine(tables)
        self._roles = [ColumnRole(t.source.name, c.name, "value") for t in tables for c in t.columns]
        notes.flush()
        kilo = units.settle_irradiance(found.signals, notes)
        inputs = [
            one for each in (*found.slow.values(), *(i for i, _ in found.fast.values())) for one in each
        ]
        units.settle_power(inputs, found.clues, kilo, self._context.options.power_unit, notes)
        self._curves = sorted(found.curves, key=lambda curves: curves.recording.start_ns)
        self._waveforms: dict[Recording, list[Waveform]] = {
            recording: find_waveforms(recording, *found.fast[recording], mapping.names_extras)
            for recording in sorted(found.fast, key=lambda recording: recording.start_ns)
        }
        self._place_by_plant_file(plant)
        self._groups = self._wire(found, plant)
        if not (self._groups or self._waveforms or self._curves):
            raise UnknownLayout(tables, any(s.heading.quantity == "irradiance" for s in found.signals))
        notes.flush()

    def blocks(self) -> Iterator[Frame | Readings | Sweep]:
        notes = self._context.notes
        if self._groups:
            yield from read_groups(self._groups, notes)
        for recording, waveforms in self._waveforms.items():
            yield from read_frames(recording, waveforms, notes)
        undated_ns = count(self._context.options.start_ns() or 0, SECOND)
        for curves in self._curves:
            yield from read_sweeps(curves, undated_ns)
        notes.flush()

    def strings(self) -> dict[str, dict[str, bool]]:
        """Each group's strings, and whether each ever carried current."""
        groups = {group.name: {s.name: s.live for s in group.strings} for group in self._groups}
        for string in (*self._fast_strings(), *self._swept_strings()):
            groups.setdefault(string.group, {})[string.name] = True
        return groups

    def roles(self) -> list[ColumnRole]:
        """Every column of the files, once."""
        return self._roles

    def _fast_strings(self) -> list[String]:
        return [one.string for waveforms in self._waveforms.values() for one in waveforms]

    def _swept_strings(self) -> list[String]:
        return list(dict.fromkeys(string for curves in self._curves for string in curves.strings.values()))

    def _place_by_plant_file(self, plant: Plant) -> None:
        # Sweeps come one after another, so several files can all be of a plant's only string.
        for strings in (self._fast_strings(), *([string] for string in self._swept_strings())):
            for string, place in declared_places(plant, strings).items():
                string.group, string.name = place

    def _examine(self, tables: list[Table]) -> _Findings:
        mapping, options, notes = self._context.mapping, self._context.options, self._context.notes
        layouts = [find_layout(table, mapping) for table in tables]
        names = dict.fromkeys(column.name for table in tables for column in table.columns)
        by_label = any("quantity" in layout.labels for layout in layouts)
        if not by_label:
            mapping.check(names)
        orders = dict.fromkeys(range(len(tables)), options.date_order or "dmy")
        if options.date_order is None and mapping.time_format is None:
            dated = {at: (tables[at], layout.time[0]) for at, layout in enumerate(layouts) if layout.time}
            orders.update(zip(dated, date_orders(list(dated.values()), notes), strict=True))
        found = _Findings()
        idle = [
            table.source.name
            for at, (table, layout) in enumerate(zip(tables, layouts, strict=True))
            if not self._take(table, layout, orders[at], found)
        ]
        if by_label:
            mapping.check({**names, **dict.fromkeys(signal.heading.text for signal in found.signals)})
        if idle and len(idle) < len(tables):
            notes.say(f"No string or weather column in {listed(idle)}: not used")
        return found

    def _take(self, table: Table, layout: Layout, order: str, found: _Findings) -> bool:
        """Load a table and file it under what it holds. False if that is nothing."""
        options, notes = self._context.options, self._context.notes
        recording = Loader(table, layout, order, self._context).load()
        if recording is None:
            return False
        sample = recording.spill.sample()
        signals = find_signals(recording, sample, self._context.mapping)
        fast = 0 < recording.step_ns < FAST_NS
        inputs = find_inputs(signals, sample, not fast and (recording.timed or bool(options.step)), notes)
        if curves := find_curves(recording, inputs, signals):
            found.curves.append(curves)
        elif inputs and _rows_collide(recording):
            if "string" in layout.labels or not layout.texts:
                raise BadInput(
                    f"{table.source.name}: many rows share a time but differ in their values. "
                    "Name the column that tells them apart as [columns] string in a plant file, "
                    "or pass --timezone if clocks went back"
                )
            label = max(layout.texts, key=lambda at: len(set(table.columns[at].head)))
            notes.say(f"Column {table.columns[label].name!r} is taken to name each row's string")
            return self._take(table, replace(layout, labels={**layout.labels, "string": label}), order, found)
        elif fast:
            found.fast[recording] = inputs, signals
        elif inputs:
            found.slow[recording] = inputs
            _check_untimed(recording, options, notes)
        describe_columns(recording, signals, inputs, fast, notes)
        found.signals += signals
        found.clues += filter(None, [units.power_clue(inputs, signals, sample)])
        return bool(inputs) or any(signal.heading.quantity in (*SENSORS, "extra") for signal in signals)

    def _wire(self, found: _Findings, plant: Plant) -> list[Group]:
        notes = self._context.notes
        strings = find_strings(found.slow, notes)
        if not strings:
            return []
        apart = {*found.fast, *(curves.recording for curves in found.curves)}
        sensors = Sensors([signal for signal in found.signals if signal.recording not in apart], strings)
        groups = find_groups(strings, sensors, plant, notes)
        align_clocks(groups, notes)
        measured = {s.recording for s in found.signals if s.heading.quantity in SENSORS and len(s.devices)}
        describe_groups(groups, measured - apart - set(found.slow), notes)
        return groups


def _rows_collide(recording: Recording) -> bool:
    rows = recording.opening()
    values = np.nan_to_num(rows["values"])
    same = (np.diff(rows["time"]) == 0) & (np.diff(rows["device"]) == 0)
    differing = int((same & (values[1:] != values[:-1]).any(axis=1)).sum())
    return differing > 4 and differing > 0.4 * values.any(axis=1).sum()


def _check_untimed(recording: Recording, options: ReadOptions, notes: Notes) -> None:
    if not recording.timed and "sweep" in recording.devices[0]:
        raise BadInput(
            f"{recording.source.name} has too few points for each I-V curve: give the whole curves, "
            "a row for each point, with columns of voltage and current"
        )
    if not recording.timed and len(recording.devices) > 1:
        raise BadInput(
            f"{recording.source.name} has a row for each string but no column of times: "
            "name it as [columns] time in a plant file"
        )
    if not recording.timed and options.step is None:
        notes.say("No column holds times: rows are taken as 1 s apart; --step and --start override")
