"""From tables to what they hold: waveforms, I-V curves, strings and weather."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stringwatch.schemas import BadInput
from stringwatch.sources.readers.date_order import date_orders
from stringwatch.sources.readers.energy import read_as_power
from stringwatch.sources.readers.evidence.admission import admit
from stringwatch.sources.readers.evidence.excerpt import take_excerpt
from stringwatch.sources.readers.evidence.levels import without_parents
from stringwatch.sources.readers.headings import ELECTRICAL
from stringwatch.sources.readers.layout import Layout, find_layout, row_label
from stringwatch.sources.readers.load import Context, Loader
from stringwatch.sources.readers.mapping import SENSORS
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.on_change import hold_values
from stringwatch.sources.readers.recording import Recording
from stringwatch.sources.readers.sweeps import Curves, find_curves
from stringwatch.sources.readers.table import FAST_NS, Table
from stringwatch.sources.readers.wiring import units
from stringwatch.sources.readers.wiring.inputs import Input, bundle, share_lone_voltage
from stringwatch.sources.readers.wiring.signals import Signal, find_signals


@dataclass(slots=True, eq=False)
class Examined:
    """One table. It has no recording if none of its columns is of use."""

    table: Table
    layout: Layout
    recording: Recording | None = None
    signals: list[Signal] = field(default_factory=list)
    inputs: list[Input] = field(default_factory=list)
    curves: Curves | None = None
    question: str = ""  # with one, the inputs are only a guess
    clue: units.Clue | None = None

    @property
    def fast(self) -> bool:
        return self.recording is not None and not self.curves and 0 < self.recording.step_ns < FAST_NS

    def used(self) -> list[Signal]:
        own = (s for one in self.inputs for s in (*one.signals.values(), *one.witnesses.values()))
        sensors = (signal for signal in self.signals if signal.heading.quantity in (*SENSORS, "extra"))
        return list(dict.fromkeys((*own, *sensors)))


def examine(tables: list[Table], context: Context) -> list[Examined]:
    mapping, options, notes = context.mapping, context.options, context.notes
    layouts = [find_layout(table, mapping) for table in tables]
    names = dict.fromkeys(column.name for table in tables for column in table.columns)
    if not any(layout.labels or layout.texts for layout in layouts):
        mapping.check(names)  # before a long read; labels may name columns too
    orders = dict.fromkeys(range(len(tables)), options.date_order or "dmy")
    if options.date_order is None and mapping.time_format is None:
        dated = {at: (tables[at], layout.time[0]) for at, layout in enumerate(layouts) if layout.time}
        orders.update(zip(dated, date_orders(list(dated.values()), notes), strict=True))
    files = [_load(table, layouts[at], orders[at], context) for at, table in enumerate(tables)]
    mapping.check({**names, **dict.fromkeys(s.heading.text for file in files for s in file.signals)})
    for alike in _with_same_columns(files):
        _find_strings(alike, context)
    _prefer_the_surer(files, notes)
    for file in files:
        if file.recording and file.inputs and not (file.curves or file.fast or file.question):
            _even_out(file, file.recording, context)
    return files


def _load(table: Table, layout: Layout, order: str, context: Context) -> Examined:
    recording = Loader(table, layout, order, context).load()
    if recording is None:
        return Examined(table, layout)
    file = Examined(table, layout, recording, find_signals(recording, recording.sample(), context.mapping))
    named = [signal for signal in file.signals if signal.heading.quantity in ELECTRICAL]
    inputs = without_parents(bundle(named, Notes(lambda line: None)))
    share_lone_voltage(inputs, named)
    for signal in named:
        signal.doubt = ""
    file.curves = find_curves(recording, inputs, file.signals)
    if file.curves:
        file.inputs = inputs
    elif any(s.heading.quantity in ("", "energy", *ELECTRICAL) for s in file.signals) and _rows_collide(
        recording
    ):
        label = None if "string" in layout.labels else row_label(table, layout)
        if label is None:
            raise BadInput(
                f"{table.source.name}: many rows share a time but differ in their values. "
                "Name the column that tells them apart as [columns] string in a plant file, "
                "or pass --timezone if clocks went back"
            )
        values = [at for at in layout.values if at != label]
        level = "inverter" if len(values) > 1 and "inverter" not in layout.labels else "string"
        whose = "device" if level == "inverter" else level
        context.notes.say(f"Column {table.columns[label].name!r} is taken to name each row's {whose}")
        texts = [at for at in layout.texts if at != label]
        layout = replace(layout, labels={**layout.labels, level: label}, values=values, texts=texts)
        return _load(table, layout, order, context)
    return file


def _rows_collide(recording: Recording) -> bool:
    rows = recording.opening()
    values = np.nan_to_num(rows["values"])
    same = (np.diff(rows["time"]) == 0) & (np.diff(rows["device"]) == 0)
    differing = int((same & (values[1:] != values[:-1]).any(axis=1)).sum())
    return differing > 4 and differing > 0.4 * values.any(axis=1).sum()


def _with_same_columns(files: list[Examined]) -> Iterator[list[Examined]]:
    """These are weighed together, so that a dark day's file is read like the others."""
    alike: dict[object, list[Examined]] = {}
    for file in files:
        if file.recording and not file.curves:
            if "quantity" in file.recording.devices[0]:
                file.signals.sort(key=lambda signal: (signal.column, signal.heading.text))
            columns = tuple((signal.column, signal.heading) for signal in file.signals)
            alike.setdefault((columns, file.fast, file.recording.dated), []).append(file)
    yield from alike.values()


def _find_strings(alike: list[Examined], context: Context) -> None:
    fullest = max(alike, key=lambda file: sum(signal.level > 0 for signal in file.signals))
    alike = [fullest, *(file for file in alike if file is not fullest)]
    recording = fullest.signals[0].recording
    timed = recording.timed or bool(context.options.step)
    excerpt = take_excerpt([file.signals for file in alike])
    found = admit(fullest.signals, excerpt, timed and not fullest.fast, context.notes)
    for file in alike:
        twins = dict(zip(fullest.signals, file.signals, strict=True))
        for model, twin in twins.items():
            twin.follow(model)
        file.question = "" if fullest.fast or not timed else found.question
        file.inputs = [
            Input(
                one.name,
                {target: twins[signal] for target, signal in one.signals.items()},
                {name: twins[signal] for name, signal in one.witnesses.items()},
                one.other_devices,
            )
            for one in found.inputs
        ]
        file.clue = units.power_clue(file.inputs, file.signals)


def _prefer_the_surer(files: list[Examined], notes: Notes) -> None:
    """A file of the day's totals, or of weather under strange names, often comes with the strings' own."""

    def demerit(file: Examined) -> str:
        if all(one.lead.energy for one in file.inputs):
            return "other files give the power"
        if all(one.lead.guessed and not one.lead.heading.dc for one in file.inputs) and (
            file.question or len(file.inputs) == 1
        ):
            return "it names no quantity, and other files' columns do"
        return ""

    slow = [file for file in files if file.inputs and not (file.fast or file.curves)]
    if all(demerit(file) or file.question for file in slow):
        return
    for file in slow:
        if why := demerit(file):
            for one in file.inputs:
                one.leave_out(why)
            notes.count(f"Files whose strings are not used, as {why}", 1, file.table.source.name)
            file.inputs, file.question = [], ""


def _even_out(file: Examined, recording: Recording, context: Context) -> None:
    _check_untimed(recording, context)
    leads = [one.lead for one in file.inputs]
    if energies := [signal for signal in leads if signal.energy]:
        read_as_power(recording, energies, context.options.zone(), context.notes)
    else:
        hold_values(recording, leads, file.used(), context.notes)


def _check_untimed(recording: Recording, context: Context) -> None:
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
    if not recording.timed and context.options.step is None:
        context.notes.say("No column holds times: rows are taken as 1 s apart; --step and --start override")
