"""Runs one method over a batch of blocks, and wraps its answers as messages."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from stringwatch.models.baseline.watch import Watch
from stringwatch.models.method import Judgement, Method, State
from stringwatch.schemas import Image, Readings, Sweep, Windows
from stringwatch.schemas.verdicts import Verdicts
from stringwatch.stages.levels import mean_power_w
from stringwatch.stages.streams import BACKFILL_KEPT_NS, after, stream_key

AnyBlock = Windows | Readings | Sweep | Image
_Block = TypeVar("_Block", bound=AnyBlock)
_IN_BATCHES = ("peers", "expected")
OnError = Callable[[AnyBlock, Exception], None]


def new_state() -> State:
    return {"seen_ns": {}, "method": {}}


def judge(
    method: Method[Any], blocks: Sequence[AnyBlock], states: dict[str, State], on_error: OnError | None = None
) -> Iterator[tuple[AnyBlock, Judgement]]:
    """With `on_error`, a block that makes the method raise is reported and counts as judged."""
    # A batch that raises halfway has already changed some states, so only those who may gain get one: the
    # comparisons, and users' methods on windows.
    batched = method.name in _IN_BATCHES or (method.input == "windows" and not isinstance(method, Watch))
    for some in rounds(blocks) if batched else ([block] for block in blocks):
        if batch := list(_unseen(method, some, states)):
            own = [_track(block, states[block.group])["method"] for block in batch]
            yield from zip(batch, _predict(method, batch, own, on_error), strict=True)


def as_message(method: Method[Any], block: AnyBlock, judgement: Judgement) -> Verdicts:
    expected = judgement.expected_w
    # Windows from a gateway have passed no stage that reports their power.
    power_w = mean_power_w(block) if expected is not None and isinstance(block, Windows) else []
    return Verdicts(
        group=block.group,
        method=method.name,
        model=judgement.model,
        input=method.input,
        through_ns=block.end_ns,
        verdicts=judgement.verdicts,
        strings=block.strings,
        power_w=power_w,
        expected_w=[] if expected is None or not len(expected) else expected[-1].tolist(),
        backfill=block.backfill if isinstance(block, Readings) else 0,
    )


def frozen(method: Method[Any], state: State) -> State:
    return _mapped(method.freeze, state)


def thawed(method: Method[Any], state: State) -> State:
    return _mapped(method.thaw, state)


def _mapped(change: Callable[[State], State], state: State) -> State:
    late = {"backfill": _mapped(change, state["backfill"])} if "backfill" in state else {}
    return {**state, "method": change(state["method"]), **late}


def _predict(
    method: Method[Any], batch: list[AnyBlock], states: list[State], on_error: OnError | None
) -> list[Judgement]:
    try:
        judgements = method.predict(batch, states)
        if len(judgements) != len(batch):
            raise ValueError(f"{len(judgements)} judgements for {len(batch)} blocks")
    except Exception as error:
        if on_error is None:
            raise
        if len(batch) == 1:
            on_error(batch[0], error)
            return [Judgement()]
        return [_predict(method, [b], [s], on_error)[0] for b, s in zip(batch, states, strict=True)]
    return judgements


def _track(block: AnyBlock, state: State) -> State:
    """A back-fill is judged afresh, in a state of its own, so that the live one never goes back in time."""
    if not isinstance(block, Readings):
        return state
    number = state.get("backfill", {}).get("number", 0)
    if block.backfill > number:
        state["backfill"] = {**new_state(), "number": block.backfill}
    elif not block.backfill and 0 < number < block.end_ns - BACKFILL_KEPT_NS:
        del state["backfill"]
    own: State = state["backfill"] if block.backfill else state
    return own


def _unseen(method: Method[Any], blocks: Sequence[AnyBlock], states: dict[str, State]) -> Iterator[AnyBlock]:
    """The stage before may repeat itself after a crash, in blocks cut differently."""
    for block in blocks:
        if block.group not in states:
            states[block.group] = new_state()
        if isinstance(block, Sweep | Image):
            yield block
            continue
        track = _track(block, states[block.group])
        if isinstance(block, Readings) and block.backfill < track.get("number", 0):
            continue
        seen_ns, key = track["seen_ns"], stream_key(block.strings)
        if fresh := after(block, seen_ns.get(key, -1)):
            if isinstance(block, Readings) and block.retired:
                method.retire(track["method"], block.retired)
                seen_ns.clear()
            seen_ns[key] = block.end_ns
            yield fresh


def rounds(blocks: Iterable[_Block]) -> list[list[_Block]]:
    """Each group's first block, then each group's second, and so on."""
    batches: list[list[_Block]] = []
    taken: Counter[str] = Counter()
    for block in blocks:
        if taken[block.group] == len(batches):
            batches.append([])
        batches[taken[block.group]].append(block)
        taken[block.group] += 1
    return batches
