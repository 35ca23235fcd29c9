from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stringwatch.schemas import Frame, Windows
from stringwatch.schemas.frames import INT16_MISSING
from stringwatch.schemas.limits import MAX_MESSAGE_BYTES
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.times import DAY, MILLISECOND
from stringwatch.stages.streams import in_messages
from stringwatch.stages.window import Window

PERIOD = 10_000
SIGNAL = (600 + 0.1 * np.random.default_rng(0).standard_normal((2, 2, 1500))).astype(np.float32)


def frame(first, last, signal=SIGNAL, shift_ns=0):
    return Frame(
        "g", ("a", "b"), ("voltage", "current"), first * PERIOD + shift_ns, PERIOD, signal[..., first:last]
    )


def averaged(frames, window=None):
    """Each window's mean and ripple by its start. The state is stored and read back after every frame."""
    window, state, found = window or Window(), {}, {}
    for each in frames:
        for block in window.step(each, state):
            for k in range(block.mean.shape[2]):
                assert block.start_ns + k * block.period_ns not in found
                found[block.start_ns + k * block.period_ns] = np.stack(
                    [block.mean[..., k], block.ripple[..., k]]
                )
        state = unpack(pack(state))
    return found


def assert_same(ours, theirs):
    assert list(ours) == list(theirs)
    np.testing.assert_array_equal(list(ours.values()), list(theirs.values()))


def test_mean_and_small_ripple_on_a_high_voltage():
    found = np.array(list(averaged([frame(0, 1500)]).values()))
    rows = SIGNAL.astype(np.float64).reshape(2, 2, 15, 100).transpose(2, 0, 1, 3)
    np.testing.assert_allclose(found[:, 0], rows.mean(axis=-1), rtol=1e-7)
    np.testing.assert_allclose(found[:, 1], rows.std(axis=-1), rtol=1e-4)


def test_the_moving_average_advances_by_one_sample():
    found = averaged([frame(0, 300)], Window(hop_ns=PERIOD))
    assert list(found) == [k * PERIOD for k in range(201)]
    expected = np.convolve(SIGNAL[1, 0, :300], np.full(100, 0.01), "valid")
    np.testing.assert_allclose([each[0, 1, 0] for each in found.values()], expected, rtol=1e-7)


@given(
    cuts=st.sets(st.integers(0, 1500)),
    first=st.integers(0, 250),
    gap=st.tuples(st.integers(300, 900), st.integers(0, 350)),
    holes=st.lists(st.tuples(st.integers(0, 1499), st.integers(1, 80)), max_size=3),
    hop=st.sampled_from([None, PERIOD, 30 * PERIOD]),
)
def test_the_result_does_not_depend_on_the_cuts(cuts, first, gap, holes, hop):
    signal = SIGNAL.copy()
    for at, length in holes:
        signal[0, 1, at : at + length] = np.nan

    def run(more):
        edges = sorted({first, gap[0], sum(gap), 1500} | {cut for cut in more if cut > first})
        frames = [frame(a, b, signal) for a, b in pairwise(edges) if not gap[0] <= a < sum(gap)]
        return averaged(frames, Window(hop_ns=hop))

    assert_same(run(cuts), run(()))


@pytest.mark.parametrize("shift", [0, 1, 2])
def test_counts_give_the_windows_of_their_values_wherever_they_lie_in_memory(shift):
    counts = np.random.default_rng(1).integers(-32767, 32768, (2, 2, 500), np.int16)
    counts[1, 0, 90:120] = INT16_MISSING
    scaled = replace(frame(0, 500), samples=counts, scales=np.array([0.03, 0.001]))
    floats = replace(scaled, samples=scaled.values(), scales=None)
    for each in (scaled, floats):
        received = Frame.decode(memoryview(bytes(shift) + each.encode())[shift:])
        assert_same(averaged([received]), averaged([floats]))


def test_repeats_late_frames_and_gaps_are_counted():
    window = Window()
    found = averaged([frame(0, 300), frame(200, 400), frame(700, 900), frame(400, 700)], window)
    assert_same(found, averaged([frame(0, 400), frame(700, 900)]))
    assert +window.counts == {"repeated": 400, "gap": 1200, "late": 1200}


@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_a_window_needs_half_its_samples(hole):
    signal, window = SIGNAL.copy(), Window()
    signal[0, 0, 50:151] = hole
    first, second = averaged([frame(0, 200, signal)], window).values()
    assert first[0, 0, 0] == pytest.approx(SIGNAL[0, 0, :50].mean())
    assert np.isnan(second[:, 0, 0]).all()
    assert np.isfinite(second[:, 1]).all()
    assert +window.counts == {"missing": 101}


def test_one_frame_from_the_future_moves_no_clock_but_a_real_break_is_taken():
    window = Window()
    found = averaged([frame(0, 300), frame(300, 600, shift_ns=DAY), frame(300, 600)], window)
    assert_same(found, averaged([frame(0, 600)]))
    assert +window.counts == {"bad_clock": 1200}
    resumed = averaged([frame(0, 300), frame(300, 600, shift_ns=DAY), frame(600, 900, shift_ns=DAY)])
    assert list(resumed)[3:] == [DAY + k * MILLISECOND for k in range(3, 9)]


def test_bursts_minutes_apart_are_each_used_when_the_next_comes():
    bursts = [frame(0, 100, shift_ns=k * 300_000 * MILLISECOND) for k in range(5)]
    assert list(averaged(bursts)) == [each.start_ns for each in bursts[:4]]


def test_samples_slower_than_the_window_pass_through():
    slow = Frame("g", ("a", "b"), ("voltage", "current"), 0, 10 * MILLISECOND, SIGNAL[..., :7])
    (windows,) = Window().step(slow, {})
    assert windows.period_ns == 10 * MILLISECOND
    np.testing.assert_array_equal(windows.mean, slow.samples)
    assert not windows.ripple.any()


def test_windows_are_joined_when_they_touch_and_split_when_too_large():
    def block(start, count, group="g"):
        mean = np.arange(start, start + count, dtype=np.float32).reshape(1, 1, -1)
        return Windows(group, ("a",), ("voltage",), start, 1, mean, mean)

    packed = list(in_messages([block(0, 5), block(0, 5, "h"), block(5, 5), block(11, 3_000_000)]))
    assert [(each.group, each.start_ns, each.end_ns) for each in packed[:2]] == [("g", 0, 10), ("h", 0, 5)]
    assert sum(each.mean.size for each in packed[2:]) == 3_000_000
    assert all(
        each.mean[0, 0, 0] == each.start_ns and len(each.encode()) < MAX_MESSAGE_BYTES for each in packed
    )
