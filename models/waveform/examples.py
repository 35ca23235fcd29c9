"""Labelled windows to learn from: a user's recordings, or simulated runs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from stringwatch.models.baseline.lanes import Lane, cut, find_lane
from stringwatch.models.baseline.normal import HABITS, Normal, step
from stringwatch.models.baseline.table import Table
from stringwatch.models.baseline.ticks import Ticks, layout_of
from stringwatch.models.compiled import Kernel
from stringwatch.models.waveform.inputs import FORMS, units
from stringwatch.schemas import BadInput, Windows
from stringwatch.schemas.arrays import Floats, Ints
from stringwatch.schemas.frames import CURRENT, VOLTAGE
from stringwatch.schemas.plant import Design
from stringwatch.schemas.times import LATEST_NS, MILLISECOND, SECOND

WATCHED = (VOLTAGE, CURRENT)
MAX_KINDS = 30
# Those that show in a string's voltage and current. Short circuits and ground faults look like modules out.
SIMULATED_KINDS = ("inverter_fault", "grid_anomaly", "partial_shade", "open_circuit", "modules_out")
_TRAINING_RUNS, _LEAST_RUNS, _TRAINING_S = 300, 36, 5
_BRIEF_S = 1.2


@dataclass(frozen=True, slots=True)
class Span:
    """A labelled fault. All time outside the spans of a string counts as healthy."""

    group: str
    string: str
    kind: str
    start_ns: int
    end_ns: int = LATEST_NS


Recording = tuple[list[Windows], list[Span]]


def simulate(
    design: Design, faults: Sequence[str], seconds: int, seed: Sequence[int], group: str
) -> Recording:
    """One string for each of `faults` ("" is healthy), each under its own sky, temperature and severity.

    The faults start 40 to 60% of the way through, and about half of them end again.
    """
    from stringwatch.models.physics import Fault, PassingClouds, waveforms

    rng, count = np.random.default_rng([*seed, 1]), len(faults)
    clear, depth, temp = rng.uniform([250, -0.2, 0], [1100, 0.7, 70], (count, 3)).T
    sky = PassingClouds(int(rng.integers(2**31)), np.arange(count), 0.0, clear, depth.clip(0), temp)
    onsets, severities = rng.uniform([0.4 * seconds, 0], [0.6 * seconds, 1], (count, 2)).round(3).T
    ends = np.where(rng.random(count) < 0.5, onsets + _BRIEF_S, seconds)
    injected = {
        at: [Fault(kind, onsets[at], ends[at], severities[at])] for at, kind in enumerate(faults) if kind
    }
    strings = tuple(f"s{at}" for at in range(count))
    blocks = [
        Windows(group, strings, WATCHED, at * SECOND, MILLISECOND, *second.windows())
        for at, second in enumerate(islice(waveforms(design, sky, injected, seed), seconds))
    ]
    times = np.rint(np.column_stack([onsets, ends]) * SECOND).astype(int).tolist()
    return blocks, [Span(group, strings[at], faults[at], *times[at]) for at in injected]


def training_runs(designs: Sequence[Design], seed: int) -> Recording:
    faults = np.resize(("", *SIMULATED_KINDS), max(_LEAST_RUNS, _TRAINING_RUNS // len(designs))).tolist()
    runs = [simulate(design, faults, _TRAINING_S, (seed, at), str(at)) for at, design in enumerate(designs)]
    return [block for blocks, _ in runs for block in blocks], [span for _, spans in runs for span in spans]


@dataclass
class Examples:
    """How many windows of each class fell in each cell. Class 0 is healthy, and class k is `kinds[k - 1]`."""

    kinds: list[str]
    period_ns: int
    full_scale: Floats | None
    counts: Ints  # (class, cell)
    # For each group, the least and greatest normal of each signal.
    ranges: dict[str, Floats] = field(default_factory=dict)


def gather(blocks: Sequence[Windows], spans: Sequence[Span], form: str) -> Examples:
    """Runs each string through the same learning of its normal as the live method does."""
    kinds = sorted({span.kind for span in spans})
    _check(blocks, spans, kinds)
    grid = FORMS[form]
    counts = np.zeros((1 + len(kinds), grid.size), np.int64)
    examples = Examples(kinds, blocks[0].period_ns, _full_scale(blocks) if form == "paper" else None, counts)
    by_group: dict[str, list[Span]] = defaultdict(list)
    for span in spans:
        by_group[span.group].append(span)
    with np.errstate(all="ignore"):
        for block, time_ns, tick, normal in _follow(blocks):
            labels = _labels(block, by_group[block.group], kinds, time_ns)
            # A fault has pauses, and may begin late: in the relative form those windows look healthy.
            # And it may linger after its label has ended.
            now, alarm = normal.now, normal.kept["alarm"] > 0
            recovered = ~alarm | (now["measured_w"] > 0.95 * now["expected_w"])
            shown = np.where(labels > 0, (now["departed"] & alarm) | (form == "paper"), recovered)
            usable = shown & now["ready"] & ~now["paused"] & np.isfinite(tick).all(axis=1)
            cells = grid.cells(tick, units(normal, examples.full_scale))
            np.add.at(counts, (labels[usable], cells[usable]), 1)
            if now["ready"].any():
                usual = normal.signals["usual"][now["ready"]].T
                seen = np.hstack([usual, examples.ranges.get(block.group, np.empty((4, 0)))])
                examples.ranges[block.group] = np.column_stack([seen.min(axis=1), seen.max(axis=1)])
    if not counts[0].any() or not counts[1:].any():
        raise BadInput(
            f"The recordings have no usable {'faulty' if counts[0].any() else 'healthy'} windows. A string "
            "needs over a second of healthy daylight first, and a fault must show in its voltage or current."
        )
    return examples


def _check(blocks: Sequence[Windows], spans: Sequence[Span], kinds: Sequence[str]) -> None:
    if not blocks or not 0 < len(kinds) <= MAX_KINDS or "" in kinds:
        raise BadInput(
            f"Training needs a waveform recording, and labels that name 1 to {MAX_KINDS} kinds of fault"
        )
    for block in blocks:
        if not set(WATCHED) <= set(block.channels):
            raise BadInput(
                f"Group {block.group!r} needs channels named {VOLTAGE!r} and {CURRENT!r} to train on"
            )
        if not same_period(block.period_ns, blocks[0].period_ns):
            raise BadInput(
                f"Group {block.group!r} has windows of {block.period_ns} ns, and {blocks[0].group!r} of "
                f"{blocks[0].period_ns} ns. Train on recordings of one period."
            )
    check_spans(spans, {(block.group, string) for block in blocks for string in block.strings})


def check_spans(spans: Iterable[Span], recorded: set[tuple[str, str]]) -> None:
    for span in spans:
        if (span.group, span.string) not in recorded:
            raise BadInput(f"A label names {span.group}/{span.string}, which is in none of the recordings")
        if span.end_ns <= span.start_ns:
            raise BadInput(f"The label {span.kind} of {span.group}/{span.string} must end after it starts")


def same_period(period_ns: int, trained_ns: int) -> bool:
    return abs(period_ns - trained_ns) * 20 <= trained_ns


def _full_scale(blocks: Sequence[Windows]) -> Floats:
    """Of voltage and current, leaving out the odd wild reading."""
    signals = (
        np.concatenate([block.mean[:, block.channels.index(name), ::10].ravel() for block in blocks])
        for name in WATCHED
    )
    return np.array([1.05 * np.quantile(np.append(x[np.isfinite(x)], 0), 0.999) for x in signals])


def _follow(blocks: Iterable[Windows]) -> Iterator[tuple[Windows, Ints, Floats, Normal]]:
    """Each tick's times and its (window, signal, string), with the normal as that tick left it."""
    lanes: dict[str, dict[str, Lane]] = defaultdict(dict)
    for block in blocks:
        layout = layout_of(block.channels, WATCHED, block.period_ns)
        table = Table(len(block.strings), *Normal.parts(layout), HABITS)
        lane = find_lane(lanes[block.group], block, table.blank)
        table.load(lane["table"])
        run, layout = cut(lane, block), layout_of(block.channels, WATCHED, lane["period_ns"])
        kept, usual, habits = table.records
        normal, ticks = Normal.of(kept, usual, layout, habits), Ticks.of(run, layout)
        signals = np.concatenate([ticks.mean[:, layout.sources], ticks.ripple[:, layout.sources]], axis=1).T
        for tick in range(run.ticks):
            _step(normal, ticks, tick)
            windows = np.arange(tick * layout.windows, (tick + 1) * layout.windows)
            yield block, run.start_ns + windows * block.period_ns, signals[windows], normal
        lane["table"] = table.rows()


@Kernel
def _step(normal: Normal, ticks: Ticks, tick: int) -> None:
    step(normal, ticks, tick)


def _labels(block: Windows, spans: Sequence[Span], kinds: list[str], time_ns: Ints) -> Ints:
    labels = np.zeros((len(time_ns), len(block.strings)), np.intp)
    columns = {name: at for at, name in enumerate(block.strings)}
    first_ns, last_ns = int(time_ns[0]), int(time_ns[-1])
    for span in spans:
        if span.start_ns <= last_ns and span.end_ns > first_ns and span.string in columns:
            inside = (time_ns >= span.start_ns) & (time_ns < span.end_ns)
            labels[inside, columns[span.string]] = 1 + kinds.index(span.kind)
    return labels
