import asyncio
import itertools
import logging
from contextlib import AsyncExitStack, closing

import numpy as np
import pytest

from stringwatch.schemas.times import MILLISECOND
from stringwatch.sources.live.modbus import connection
from stringwatch.sources.live.modbus import polled as polling
from support.modbus import (
    Server,
    ac_model,
    collecting,
    in_loop,
    inverter,
    model,
    polled,
    recorded,
    sunspec,
    tracker,
    trackers,
    until,
    words,
)

LIT = (5.0, 400.0)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_S", 0.15)


async def next_row(heard):
    """One that was read wholly from now on."""
    wanted = len(heard.rows) + 2
    await until(lambda: len(heard.rows) >= wanted)
    return heard.rows[-1]


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_discovery_at_each_base_with_or_without_an_end_marker(base):
    image = sunspec(model(64001, 300, {}), trackers(tracker(LIT)), base=base)
    for cut in (0, 2):
        with Server(dict(list(image.items())[: len(image) - cut])) as server:
            assert polled(server.url()).rows[0].power_w.tolist() == [[2000]]


@in_loop
async def test_a_device_that_ignores_reads_of_other_bases_is_found(impatient):
    async def ignore(unit, address, count):
        if address >= 40000:
            await asyncio.sleep(1)

    with Server(inverter([LIT], base=0)) as server:
        server.before_read = ignore
        async with collecting(server.url()) as heard:
            assert (await next_row(heard)).strings == ("mppt1",)


def test_the_first_poll_is_at_once_and_the_others_are_on_the_clocks_grid():
    with Server(inverter([LIT])) as server:
        assert polled(server.url(), every_s=3600).rows
        times = np.array([readings.end_ns for readings in polled(server.url(), polls=5, every_s=0.03).rows])
    assert (np.diff(times) > 0).all() and not (times[1:] % (30 * MILLISECOND)).any()


@in_loop
async def test_from_a_start_in_the_dark_through_a_day_and_a_night():
    night, day = recorded("sma-sunnyboy-3.6-night"), recorded("sma-sunnyboy-3.6-2025-05-18")
    with Server(night) as server:
        async with collecting(server.url()) as heard:
            for _ in range(2):
                server.units[1] = night
                assert await heard.polls() == ("asleep", "it answers without values")
                server.units[1] = day
                assert await heard.polls() == ("reading", "")
    assert {readings.strings for readings in heard.rows} == {("mppt1", "mppt2")}
    assert all(readings.power_w.tolist() == [[2210, 1600]] for readings in heard.rows)


@in_loop
async def test_a_string_keeps_its_name_and_place_whichever_wakes_first():
    with Server(inverter([None, LIT, None])) as server:
        async with collecting(server.url()) as heard:
            assert (await next_row(heard)).strings == ("mppt2",)
            server.units[1] = inverter([LIT, None, None])
            readings = await next_row(heard)
    assert readings.strings == ("mppt1", "mppt2")
    assert np.isnan(readings.power_w).tolist() == [[False, True]]


@in_loop
async def test_a_fault_without_values_is_published_and_so_is_its_end():
    with Server(inverter([LIT, LIT, None])) as server:
        async with collecting(server.url()) as heard:
            await heard.polls(1)
            server.units[1] = inverter([None] * 3, state=7, events=[0])
            fault = await next_row(heard)
            server.units[1] = inverter([None] * 3, state=2)
            assert await heard.polls(3) == ("asleep", "it answers without values: sleeping")
    assert (fault.status, fault.alarms["ground_fault"].tolist()) == (("fault",), [[1, 1]])
    assert np.isnan(fault.power_w).all()
    assert heard.rows[-1].alarms["ground_fault"].tolist() == [[0, 0]]


@pytest.mark.parametrize(("inputs", "period"), [(2, 1), (12, 5), (12, 7)])
def test_moving_scale_factors_give_no_spike(inputs, period):
    images = [
        sunspec(model(160, 10, {4: exponent, 8: inputs}, [words(20, {11: raw})] * inputs))
        for exponent, raw in ((0, 2000), (1, 200), (-1, 20000))
    ]
    reads = itertools.count()

    async def move(*_):
        server.units[1] = images[next(reads) // period % 3]

    with Server(images[0]) as server:
        server.before_read = move
        rows = polled(server.url(), polls=8, every_s=0.005).rows
    assert len(rows) >= 4 and all((readings.power_w == 2000).all() for readings in rows)


@in_loop
async def test_a_map_that_moves_is_found_again():
    as_floats = model(113, 62, {48: 4})
    with Server(inverter([LIT])) as server:
        async with collecting(server.url()) as heard:
            await heard.polls(1)
            for image, watts in (
                (sunspec(as_floats, trackers(tracker((1.0, 300.0)))), [300]),
                (sunspec(as_floats, trackers(tracker((2.0, 300.0)), tracker(LIT))), [600, 2000]),
                (inverter([LIT, LIT], base=50000), [2000, 2000]),
            ):
                server.units[1] = image
                assert (await next_row(heard)).power_w.tolist() == [watts]
    assert {readings.power_w[0, 0] for readings in heard.rows} == {2000, 300, 600}


@in_loop
async def test_a_model_that_was_not_there_at_first_is_found_later(monkeypatch):
    monkeypatch.setattr(polling, "_LOOK_AFRESH_S", 0.05)
    with Server(sunspec(ac_model(state=3))) as server:
        async with collecting(server.url()) as heard:
            await heard.polls(1)
            server.units[1] = inverter([LIT])
            assert (await next_row(heard)).strings == ("mppt1",)


@in_loop
async def test_a_device_that_is_off_at_first_and_each_night_is_asleep_and_logs_nothing(impatient, caplog):
    caplog.set_level(logging.INFO)
    with Server(inverter([LIT])) as server:
        pass
    async with collecting(server.url(unit=None)) as heard:
        for _ in range(2):
            assert await heard.polls() == ("asleep", "cannot connect: connection refused")
            with server:
                assert (await next_row(heard)).power_w.tolist() == [[2000]]
    assert {state for state, _ in heard.reports} == {"asleep", "reading"}
    assert all(readings.power_w.tolist() == [[2000]] for readings in heard.rows)
    assert not caplog.records


@in_loop
async def test_a_connection_that_has_gone_silent_is_replaced(impatient):
    with Server(inverter([LIT])) as server:
        async with collecting(server.url()) as heard:
            await next_row(heard)
            server.silent.add(1)
            await until(lambda: server.connections > 1)
            assert heard.reports[-1] == ("asleep", "unit 1 did not answer in 0.15 s")
            server.silent.clear()
            await next_row(heard)


@pytest.mark.parametrize(("code", "state"), [(1, "failing"), (2, "failing"), (4, "asleep"), (11, "asleep")])
def test_only_what_needs_a_person_is_failing(code, state):
    async def refuse(unit, address, count):
        return code if count > 2 else None

    with Server(inverter([LIT])) as server:
        server.before_read = refuse
        heard = polled(server.url())
    assert (heard.rows, heard.reports[0][0]) == ([], state)


@in_loop
async def test_a_device_that_hangs_delays_no_other(monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_S", 600)
    with Server(inverter([LIT])) as hung, Server(inverter([LIT])) as sound:
        hung.silent.add(1)
        async with collecting(hung.url()) as waiting, collecting(sound.url()) as heard:
            await until(lambda: hung.requests)
            await heard.polls(5)
    assert len(heard.rows) >= 5 and not waiting.reports


@in_loop
async def test_a_slow_device_skips_polls_and_counts_them():
    async def dawdle(*_):
        await asyncio.sleep(0.025)

    with Server(inverter([LIT])) as server:
        server.before_read = dawdle
        async with collecting(server.url()) as heard:
            await heard.polls(3)
    assert (np.diff([readings.end_ns for readings in heard.rows]) >= 40 * MILLISECOND).all()
    assert heard.aside.count("poll_too_slow") >= 3


@in_loop
async def test_dead_units_behind_a_gateway_give_way_to_a_live_one(monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_S", 0.1)
    monkeypatch.setattr(connection, "_GIVES_WAY", 10_000)
    with Server(units={n: inverter([LIT]) for n in range(1, 6)}) as server:
        server.silent.update(range(2, 6))
        async with AsyncExitStack() as stack:
            for unit in range(2, 6):
                await stack.enter_async_context(collecting(server.url(unit=unit)))
            heard = await stack.enter_async_context(collecting(server.url(unit=1)))
            await heard.polls(1)
            server.requests.clear()
            await heard.polls(5)
            asked = [unit for unit, *_ in server.requests]
    # Taken in order of arrival, four dead requests would come between two live ones.
    dead_runs = [len(list(run)) for is_dead, run in itertools.groupby(asked, lambda n: n > 1) if is_dead]
    assert dead_runs and np.median(dead_runs) == 1


@in_loop
async def test_sources_share_one_connection_even_when_made_again():
    with Server(units={1: inverter([LIT]), 2: inverter([(1.0, 100.0)])}) as server:
        for _ in range(3):
            async with collecting(server.url(unit=1)) as one, collecting(server.url(unit=2)) as two:
                rows = await next_row(one), await next_row(two)
            assert [readings.power_w.item() for readings in rows] == [2000, 100]
        assert server.connections == 1 and {function for _, function, _, _ in server.requests} == {3}


@in_loop
async def test_the_last_source_to_leave_frees_the_device(monkeypatch):
    monkeypatch.setattr(connection, "_LINGER_S", 0.01)
    with Server(inverter([LIT])) as server:
        async with collecting(server.url()) as heard:
            await heard.polls(1)
            assert server.open_connections == 1
        await until(lambda: not server.open_connections)
        async with collecting(server.url()) as heard:
            assert await heard.polls(1) == ("reading", "")


@pytest.mark.parametrize(
    ("reply", "state", "said"),
    [
        (None, "asleep", "closed the connection"),
        (b"\0\0\0\5\1\3\2\0\7", "failing", "it sent 1"),
        (b"\0\0\0\4\1\3\4\0", "failing", "not Modbus"),
        (b"TP/1.1 400 Bad Request\r\n\r\n", "asleep", "did not answer"),
    ],
)
@in_loop
async def test_a_broken_reply_is_reported_and_not_logged(impatient, caplog, reply, state, said):
    async def answer(reader, writer):
        with closing(writer):
            while (request := await reader.read(12)) and reply:
                writer.write(request[:2] + reply)

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        async with collecting(f"sunspec://127.0.0.1:{server.sockets[0].getsockname()[1]}?unit=1") as heard:
            await until(lambda: any(report[0] == state and said in report[1] for report in heard.reports))
        assert not heard.rows and not caplog.records
