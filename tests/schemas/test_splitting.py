import numpy as np
import pytest

from stringwatch.schemas import BadInput, Frame, Readings, Verdict, Windows
from stringwatch.schemas.splitting import pieces
from stringwatch.schemas.verdicts import Verdicts

VALUES = np.arange(2 * 101, dtype=np.float32).reshape(2, 1, 101)


def split(message, room):
    raws = list(pieces(message, room))
    assert len(raws) > 2
    assert max(map(len, raws)) <= room
    return [type(message).decode(raw) for raw in raws]


@pytest.mark.parametrize(("kind", "arrays"), [(Frame, ["samples"]), (Windows, ["mean", "ripple"])])
def test_samples_keep_their_times(kind, arrays):
    parts = split(kind("g", ("a", "b"), ("x",), 5000, 10, *[VALUES] * len(arrays)), 200)
    assert [each.start_ns for each in parts] == [5000, *(each.end_ns for each in parts[:-1])]
    for name in arrays:
        np.testing.assert_array_equal(np.concatenate([getattr(each, name) for each in parts], axis=2), VALUES)


def test_readings_newest_first_come_in_time_order():
    seconds = np.arange(50)[::-1]
    parts = split(Readings("g", ("a",), seconds * 10**9, seconds[:, None] * 1.0), 400)
    assert np.concatenate([each.power_w[:, 0] for each in parts]).tolist() == list(range(50))


def test_no_piece_of_verdicts_claims_to_have_come_past_a_later_one():
    verdicts = [Verdict(string="s", time_ns=k, state="normal") for k in range(1, 40)]
    parts = split(
        Verdicts(group="g", method="m", model="", input="clean", through_ns=99, verdicts=verdicts), 400
    )
    assert [verdict for each in parts for verdict in each.verdicts] == verdicts
    assert [each.through_ns for each in parts] == [*(each.verdicts[-1].time_ns for each in parts[:-1]), 99]


def test_one_instant_that_is_too_long_is_refused():
    with pytest.raises(BadInput, match="cannot be split"):
        list(pieces(Frame("g", ("a", "b"), ("x",), 0, 10, VALUES), 50))
