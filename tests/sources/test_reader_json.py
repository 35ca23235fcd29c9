"""The same two strings in every usual shape of JSON."""

import gzip
import json
import tracemalloc

import pytest

from stringwatch.schemas import BadInput, Readings
from stringwatch.sources.readers.formats import json_text, records
from support.recordings import read, sunny_days, write
from support.tables import table, tables

TIMES = ["2024-06-13T13:00:00Z", "2024-06-13T13:05:00Z", "2024-06-13T13:10:00Z"]
UNIX = [1718283600, 1718283900, 1718284200]
POWER = {"pv1": [980, 1.277, 1000], "pv2": [5, 6.5, 7]}
ROWS = [list(row) for row in zip(TIMES, *POWER.values(), strict=True)]
RECORDS = [dict(zip(["time", *POWER], row, strict=True)) for row in ROWS]


def each(make):
    return [make(name, values) for name, values in POWER.items()]


def pairs(times, values):
    return [list(pair) for pair in zip(times, values, strict=True)]


def lines(values):
    return "".join(json.dumps(value) + "\n" for value in values)


def saved(folder, value, name="export.json"):
    return write(folder, value if isinstance(value, str) else json.dumps(value, indent=1), name)


SHAPES = {
    "records": RECORDS,
    "lines": lines(RECORDS),
    "commented": f"// from the portal\n{json.dumps(RECORDS, indent=1)}",
    "fenced lines": f"```json\n{lines(RECORDS)}```",
    "lines of lists": lines([["time", *POWER], *ROWS]),
    "appended documents": "".join(json.dumps(record, indent=1) for record in RECORDS),
    "wrapped": {"code": 0, "at": TIMES[0], "site": {"name": "x", "log": RECORDS}},
    "pages": [{"page": 1, "data": RECORDS[:2]}, {"page": 2, "data": RECORDS[2:]}],
    "nested": [{"collectTime": t, "dataItemMap": {"pv1": a, "pv2": b}} for t, (_, a, b) in pairs(UNIX, ROWS)],
    "named values": [
        {
            "time": t,
            "dataList": [{"key": k, "name": n, "value": v} for k, n, v in zip("ab", POWER, row, strict=True)],
        }
        for t, *row in ROWS
    ],
    "parallel": {"time": TIMES, **POWER},
    "chart": {"labels": TIMES, "datasets": each(lambda name, values: {"label": name, "data": values})},
    "header and rows": [["time", *POWER], *ROWS],
    "pairs": {name: pairs(UNIX, values) for name, values in POWER.items()},
    "graphite": each(lambda name, values: {"target": name, "datapoints": pairs(values, UNIX)}),
    "prometheus": {
        "status": "success",
        "data": {
            "result": each(
                lambda n, v: {"metric": {"job": "j", "input": n}, "values": pairs(UNIX, map(str, v))}
            )
        },
    },
    "influx": {"results": [{"series": [{"name": "solar", "columns": ["time", *POWER], "values": ROWS}]}]},
    "grafana": {
        "frames": each(
            lambda name, values: {
                "schema": {
                    "fields": [{"name": "Time", "type": "time"}, {"name": "Value", "labels": {"s": name}}]
                },
                "data": {"values": [UNIX, values]},
            }
        )
    },
    "keyed by time": {time: {"pv1": a, "pv2": b} for time, a, b in ROWS},
    "keyed by day": {"2024-06-13": {time[11:]: {"pv1": a, "pv2": b} for time, a, b in ROWS}},
    "pandas columns": {name: dict(pairs([t * 1000 for t in UNIX], values)) for name, values in POWER.items()},
    "pandas numbered columns": {k: dict(enumerate(v)) for k, v in {"time": UNIX, **POWER}.items()},
    "pandas numbered rows": dict(enumerate(RECORDS)),
    "pandas split": {"columns": list(POWER), "index": UNIX, "data": [row[1:] for row in ROWS]},
    "pandas table": {"schema": {"fields": [{"name": "time"}], "pandas_version": "1.4.0"}, "data": RECORDS},
}
WITH_UNITS = {
    "solaredge": {
        "details": {
            "timeUnit": "QUARTER_OF_AN_HOUR",
            "unit": "kW",
            "meters": each(
                lambda n, v: {"type": n, "values": [{"date": t, "value": x} for t, x in pairs(TIMES, v)]}
            ),
        }
    },
    "fronius": {
        "Body": {
            "inverter/1": {
                "Start": TIMES[0],
                "Data": {
                    n: {"Unit": "kW", "Values": dict(pairs([0, 300, 600], v))} for n, v in POWER.items()
                },
            }
        }
    },
    "beside each value": lines(
        {"time": t, "pv1": {"value": a, "unit": "kW"}, "pv2": b, "pv2_unit": "kW"} for t, a, b in ROWS
    ),
    "an object of units": {"hourly_units": dict.fromkeys(POWER, "kW"), "hourly": {"time": TIMES, **POWER}},
}


@pytest.mark.parametrize("shape", [*SHAPES, *WITH_UNITS])
def test_shapes(tmp_path, shape):
    opened = table(saved(tmp_path, (SHAPES | WITH_UNITS)[shape]))
    time, *names = opened.columns
    assert (time in ("time", "date"), names) == (True, list(POWER))
    assert [list(map(float, row[1:])) for row in opened.rows] == [row[1:] for row in ROWS]
    assert opened.rows[1][0][:16].replace(" ", "T") in (TIMES[1][:16], str(UNIX[1]), f"{UNIX[1]}000")
    assert opened.units[1:] == ["kW" if shape in WITH_UNITS else ""] * 2


def test_nested_keys_and_lists_become_names(tmp_path):
    record = {"time": TIMES[0], "ac": {"power": 5}, "u": [1, 2], "mppt": [{"id": 7, "i": 3}], "on": True}
    assert list(table(saved(tmp_path, [record])).columns) == [
        "time",
        "ac.power",
        "u.1",
        "u.2",
        "mppt.7.i",
        "on",
    ]


def test_a_lone_series_is_named_by_its_key_and_a_change_of_unit_is_converted(tmp_path):
    values = [{"date": time, "value": value} for time, value in pairs(TIMES, [1, None, 2])]
    result = read(saved(tmp_path, {"power": {"unit": "kW", "values": values}}))
    assert result.of("power_w")[[0, 2], 0].tolist() == [1000, 2000]
    rows = [
        {"time": t, "power": v, "unit": u}
        for t, v, u in zip(TIMES, [900, 1.5, 2], ["W", "kW", "kW"], strict=True)
    ]
    assert read(saved(tmp_path, rows)).of("power_w")[:, 0].tolist() == [900, 1500, 2000]


def test_home_assistant_history_is_as_its_csv(tmp_path):
    def states(name, values):
        first, *rest = ({"state": str(v), "last_changed": t} for t, v in pairs(TIMES, values))
        return [first | {"entity_id": name, "attributes": {"unit_of_measurement": "W", "x": 1}}, *rest]

    opened = table(saved(tmp_path, each(states)))
    assert list(opened.columns) == ["entity_id", "state", "last_changed", "unit"]
    assert (len(opened.rows), opened.rows[-1]) == (6, ["pv2", "7", TIMES[2], "W"])


def test_a_series_on_each_line(tmp_path):
    text = lines(each(lambda name, values: {"metric": {"s": name}, "values": values, "timestamps": UNIX}))
    assert table(saved(tmp_path, text)).rows[-1] == [str(UNIX[2]), "pv2", "7"]


def test_readings_messages(tmp_path):
    messages = [
        {
            "group": "roof",
            "strings": list(POWER),
            "times": [time[:-1]],
            "power_w": [row],
            "irradiance_wm2": [800],
        }
        for time, *row in ROWS
    ]
    raw = b"\n".join(Readings.decode(json.dumps({"version": 1, **one}).encode()).encode() for one in messages)
    for content in (raw.decode(), messages):
        result = read(saved(tmp_path, content), timezone="Asia/Tokyo")
        assert (result.groups, result.times()[0]) == ({"roof": tuple(POWER)}, "2024-06-13 13:00:00")
        assert result.of("power_w").tolist() == [row[1:] for row in ROWS]
        assert result.of("irradiance_wm2").tolist() == [800] * 3


def test_lines_take_bounded_memory_and_a_key_may_come_late(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "CHUNK_CELLS", 800)
    peaks = []
    for count in (500, 2000):
        path = saved(tmp_path, lines([RECORDS[0]] * count + [{"time": TIMES[1], "late": "on"}]))
        tracemalloc.start()
        json_text.json_table(records.Source(path, "x", "x"), "utf-8", tmp_path, None)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
    opened = table(path)
    assert (opened.cells["late"][-2:], opened.columns["late"].head[-1]) == (["", "on"], "on")


def test_a_large_document_is_refused_and_both_remedies_work(tmp_path, monkeypatch):
    monkeypatch.setattr(json_text, "MAX_DOCUMENT_BYTES", 150)
    for text in (json.dumps(RECORDS), RECORDS):
        with pytest.raises(BadInput, match="split it, or write it as JSON Lines"):
            table(saved(tmp_path, text))
    assert len(table(saved(tmp_path, lines(RECORDS))).rows) == 3
    assert len(table(saved(tmp_path, RECORDS[:1])).rows) == 1


def test_folders_take_readings_and_skip_other_json(tmp_path):
    saved(tmp_path, {"port": 502, "ids": [1, 2], "on": [3, 4]}, "config.json")
    with pytest.raises(BadInput, match="holds 0 recordings"):
        tables(tmp_path)
    day = [{"time": time, "power": 5} for time in sunny_days()[0]]
    (tmp_path / "a.ndjson.gz").write_bytes(gzip.compress(lines(day).encode()))
    saved(tmp_path, [record | {"kind": "outage", "severity": "major"} for record in day], "incidents.json")
    assert table(tmp_path).noted("skipped", ": 2 ", "config.json")
    write(tmp_path, [["time", *POWER], *ROWS])
    saved(tmp_path, "{ // mine\n}", "settings.json")
    saved(tmp_path, {"made": TIMES[0], "power": 5000}, "site.json")
    assert [len(opened.rows) for opened in tables(tmp_path)] == [48, 3]


def test_a_last_line_that_is_cut_off_is_counted(tmp_path):
    opened = table(saved(tmp_path, lines(RECORDS)[:-5]))
    assert len(opened.rows) == 2
    assert opened.noted("cut off", "line 3")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(RECORDS).replace("6.5", "6,5"), "line 2, character 57: not valid JSON"),
        (json.dumps(RECORDS, indent=1)[:-9], "line 15, .*not valid JSON"),
        ("[" * 5000, "nested too deeply"),
        ('[{"time": "2024-06-13", "\\ud800": 1}]', "no character"),
        ([], "no readings"),
        ({"error": "bad key"}, "no readings"),
        ([["time", *POWER], ROWS[0][:2], ROWS[1]], "has 2 of 3 values; write null"),
        ({"time": TIMES * 2, "pv1": [1] * 5, "pv2": [1] * 6}, "'pv1' has 5 values for 6 rows; write null"),
        ({"group": "g", "strings": ["a"], "times": TIMES, "power_w": [[1, 2]]}, "do not match"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_json_is_refused_by_its_place(tmp_path, content, message):
    with pytest.raises(BadInput, match=rf"export\.json.*{message}"):
        table(saved(tmp_path, content))


def test_the_advised_forms_are_read(tmp_path):
    with pytest.raises(BadInput) as error:
        table(saved(tmp_path, {}))
    assert read(saved(tmp_path, str(error.value).partition("like ")[2])).of("power_w").tolist() == [[980]]
    assert table(saved(tmp_path, [["time", *POWER], [TIMES[0], None, 5]])).cells["pv2"] == ["5"]
