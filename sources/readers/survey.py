"""Everything that is settled before the first block: what each file holds, and how the plant is wired."""

from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from stringwatch.schemas import BadInput, Frame, Readings, Sweep
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import SECOND
from stringwatch.sources.readers.align import align_clocks
from stringwatch.sources.readers.asking import UnknownLayout
from stringwatch.sources.readers.assemble import read_groups
from stringwatch.sources.readers.describe import describe_columns, describe_groups
from stringwatch.sources.readers.examine import Examined, examine
from stringwatch.sources.readers.formats import open_tables
from stringwatch.sources.readers.listing import list_roles
from stringwatch.sources.readers.load import Context
from stringwatch.sources.readers.mapping import SENSORS, Mapping
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.options import ReadOptions
from stringwatch.sources.readers.roles import ColumnRole
from stringwatch.sources.readers.sweeps import read_sweeps
from stringwatch.sources.readers.waveforms import find_waveforms, read_frames
from stringwatch.sources.readers.wiring import units
from stringwatch.sources.readers.wiring.groups import find_groups
from stringwatch.sources.readers.wiring.plan import Group, String
from stringwatch.sources.readers.wiring.sensors import Sensors
from stringwatch.sources.readers.wiring.strings import declared_places, find_strings

__all__ = ["Survey", "UnknownLayout"]


class Survey:
    """Reads the files through once, into `scratch`, which must outlast `blocks`."""

    def __init__(self, paths: Sequence[Path], plant: Plant, flags: ReadOptions, notes: Notes, scratch: Path):
        if not paths:
            raise BadInput("no file was given: name at least one recording")
        mapping = Mapping(plant.columns, (name for group in plant.groups.values() for name in group.strings))
        self._context = Context(mapping, mapping.options(flags, plant.timezone), notes, scratch)
        self._files = files = examine(
            list(open_tables(paths, scratch, self._context.options, notes)), self._context
        )
        self._groups: list[Group] = []
        if unsure := [file for file in files if file.question]:
            # The guess names every string, since the plant file's list replaces what is found.
            guess = [one for file in files for one in file.inputs]
            raise UnknownLayout(
                [file.table for file in unsure], False, self.roles(), unsure[0].question, guess
            )
        self._describe()
        signals = [signal for file in files for signal in file.signals]
        kilo = units.settle_irradiance(signals, notes)
        inputs = [one for file in files if not file.curves for one in file.inputs]
        clues = [file.clue for file in files if file.clue]
        units.settle_power(inputs, clues, kilo, self._context.options.power_unit, notes)
        in_order = sorted(((f.recording, f) for f in files if f.recording), key=lambda each: each[0].start_ns)
        self._curves = [file.curves for _, file in in_order if file.curves]
        self._waveforms = {
            recording: find_waveforms(recording, file.inputs, file.signals, mapping.names_extras)
            for recording, file in in_order
            if file.fast
        }
        self._place_by_plant_file(plant)
        self._groups = self._wire([file for file in files if not (file.fast or file.curves)], plant)
        if not (self._groups or self._waveforms or self._curves):
            weather = any(signal.heading.quantity == "irradiance" for signal in signals)
            raise UnknownLayout([file.table for file in files], weather, self.roles())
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
        return list_roles(self._files, self._groups, self._context.mapping)

    def _fast_strings(self) -> list[String]:
        return [one.string for waveforms in self._waveforms.values() for one in waveforms]

    def _swept_strings(self) -> list[String]:
        return list(dict.fromkeys(string for curves in self._curves for string in curves.strings.values()))

    def _place_by_plant_file(self, plant: Plant) -> None:
        # Sweeps come one after another, so several files can all be of a plant's only string.
        for strings in (self._fast_strings(), *([string] for string in self._swept_strings())):
            for string, place in declared_places(plant, strings).items():
                string.group, string.name = place

    def _describe(self) -> None:
        notes = self._context.notes
        for file in self._files:
            if file.recording:
                describe_columns(file, file.recording, notes)
        idle = [file.table.source.name for file in self._files if not file.used()]
        if idle and len(idle) < len(self._files):
            notes.say(f"No string or weather column in {listed(idle)}: not used")
        notes.flush()

    def _wire(self, files: list[Examined], plant: Plant) -> list[Group]:
        notes = self._context.notes
        inputs = {file.recording: file.inputs for file in files if file.recording and file.inputs}
        strings = find_strings(inputs, notes)
        if not strings:
            return []
        signals = [signal for file in files for signal in file.signals]
        groups = find_groups(strings, Sensors(signals, strings), plant, notes)
        align_clocks(groups, notes)
        measured = {s.recording for s in signals if s.heading.quantity in SENSORS and len(s.devices)}
        describe_groups(groups, measured - set(inputs), notes)
        return groups
