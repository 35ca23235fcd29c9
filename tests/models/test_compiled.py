"""A compiled kernel gives what its plain Python gives. The plain run also checks every index."""

import os
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace

import msgspec
import numba
import numpy as np
import pytest

from stringwatch.models.baseline import Baseline
from stringwatch.models.baseline.lanes import Run
from stringwatch.models.baseline.ticks import Ticks, layout_of
from stringwatch.models.compiled import Kernel
from stringwatch.models.store import ModelStore
from stringwatch.models.waveform import Knn
from stringwatch.models.waveform.inputs import FORMS, units
from stringwatch.schemas import BadInput, Frame, Windows
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import MILLISECOND, SECOND
from stringwatch.stages.window import Window
from support.waveforms import alarmed, lit, part, pieces, simulated, verdicts, windows


@pytest.fixture
def go_plain(monkeypatch):
    """Switches to plain Python, which must then be passed one set of types for each kernel."""
    types = defaultdict(set)

    def plainly(kernel, *args):
        types[kernel].add(tuple(map(numba.typeof, args)))
        with np.errstate(all="ignore"):
            return kernel.plain(*args)

    yield lambda: monkeypatch.setattr(Kernel, "__call__", plainly)
    assert {len(each) for each in types.values()} == {1}


def holed():
    block = part(simulated(), 500, 5000, strings=slice(2, 5))
    mean = block.mean.copy()
    mean[np.random.default_rng(0).random(mean.shape) < 0.05] = np.nan
    mean[1, :, 1200], mean[2, 0, 1300] = np.inf, 1e30
    return pieces(replace(block, mean=mean), [7, 2000, 2100])


def creeping():
    sun = np.ones((3, 260))
    sun[0] = np.interp(np.arange(260), [60, 160], [1, 0.6])
    return [Windows.decode(lit(sun, SECOND).encode())]


def other_channels():
    block = lit(np.ones(200))
    mean, ripple = block.mean[:, [1, 0]], block.ripple[:, [1, 0]]
    mean[0, 1, 130:160] *= 1.4
    return [windows(mean, ripple, 20 * MILLISECOND, channels=("current", "link"))]


@pytest.mark.parametrize(
    ("kind", "streams"), [(Baseline, (holed, creeping, other_channels)), (Knn, (holed,))]
)
def test_verdicts_are_those_of_plain_python(go_plain, kind, streams):
    method = kind(Plant(), ModelStore())
    fast = [verdicts(method, stream()) for stream in streams]
    assert all(map(alarmed, fast))
    go_plain()
    plain = [verdicts(method, stream()) for stream in streams]
    assert msgspec.json.encode(plain) == msgspec.json.encode(fast)


def test_windows_are_those_of_plain_python(go_plain):
    samples = (600 + np.random.default_rng(0).standard_normal((2, 2, 530))).astype(np.float32)
    samples[0, 1, 140] = np.nan
    frame = Frame("g", ("a", "b"), ("voltage", "current"), 0, 10_000, samples)
    stages = [Window(), Window(hop_ns=300_000)]
    fast = [stage.step(frame, {})[0] for stage in stages]
    go_plain()
    for stage, ours in zip(stages, fast, strict=True):
        (plain,) = stage.step(Frame.decode(frame.encode()), {})
        np.testing.assert_allclose(ours.mean, plain.mean, rtol=2e-7)
        np.testing.assert_allclose(ours.ripple, plain.ripple, rtol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_every_window_is_counted_in_the_cell_that_training_used(form):
    method = Knn(Plant(methods={"knn": {"form": form}}), ModelStore())
    block, lookup = simulated(), method._load().lookup
    layout = layout_of(block.channels, block.channels, block.period_ns)
    vote, classes = method._new_panel(layout, len(block.strings), ()), set()
    ticks = Ticks.of(Run({"table": vote.table.blank()}, block.mean, block.ripple, 0, 400), layout)
    for tick in range(250):
        vote.advance(ticks, tick, tick + 1)
        signals = np.concatenate([block.mean, block.ripple], 1).T[20 * tick : 20 * (tick + 1)]
        cells = FORMS[form].cells(
            signals, units(vote._normal, lookup.full_scale if form == "paper" else None)
        )
        counts = [np.bincount(own, minlength=vote._tally.shape[1]) for own in lookup.answers[cells].T]
        np.testing.assert_array_equal(vote._tally, counts)
        classes |= set(lookup.answers[cells].ravel())
    assert len(classes) > 3


@pytest.mark.parametrize("change", [{"strings": ("a", "b")}, {"channels": ("voltage", "current", "third")}])
def test_arrays_that_do_not_fit_are_refused(change):
    with pytest.raises(BadInput, match="do not fit"):
        verdicts(Baseline(Plant(), ModelStore()), [replace(lit(np.ones(5)), **change)])


def test_the_cache_follows_other_files_and_may_be_damaged(tmp_path):
    (tmp_path / "main.py").write_text(
        "from helper import scaled\nfrom stringwatch.models.compiled import Kernel\n"
        "@Kernel\ndef twice(x):\n    return scaled(scaled(x))\nprint(twice(1))\n"
    )

    def result(factor):
        (tmp_path / "helper.py").write_text(f"def scaled(x):\n    return {factor} * x\n")
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return int(subprocess.check_output([sys.executable, "-B", tmp_path / "main.py"], env=env))

    assert (result(2), result(3)) == (4, 9)
    stored = list(tmp_path.rglob("*.nbc"))
    assert len(stored) == 2
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    assert result(3) == 9
