"""The same small table, saved in every way that people save it."""

import bz2
import gzip
import sys
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stringwatch.schemas import BadInput
from stringwatch.schemas.times import to_ns
from support.recordings import read, write
from support.tables import table

TIMES = ["2024-06-13 13:00:00", "2024-06-13 13:05:00", "2024-06-13 13:10:00"]
POWER = [[1234.5, 0], [980, 12.25], [1000, 7]]
HEADER = "time,Süd 1 (W),Süd 2 (W)\n"
BODY = "2024-06-13 13:00:00,1234.5,0\n2024-06-13 13:05:00,980,12.25\n2024-06-13 13:10:00,1000,7\n"
PLAIN = HEADER + BODY
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def check(result):
    assert result.groups == {"plant": ("Süd 1", "Süd 2")}
    assert result.times() == TIMES
    assert result.of("power_w").round(6).tolist() == POWER


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    result = read(write(tmp_path, PLAIN, encoding=encoding))
    check(result)
    assert result.noted("--encoding") == (encoding == "cp1252")


def test_a_stated_encoding(tmp_path):
    path = write(tmp_path, PLAIN.replace("Süd", "南"), encoding="shift_jis")
    assert read(path, encoding="shift_jis").groups == {"plant": ("南 1", "南 2")}
    with pytest.raises(BadInput, match="--encoding"):
        read(path, encoding="utf-8")


HEADERS = {
    "gbk": ["时间,功率", "time,南", "日期,PV1电压(V),PV1电流(A),温度(℃)", "采集时刻,一号屋顶", "t,楼顶阵列"],
    "cp932": ["日時,電力", "time,南", "時刻,ストリング1,気温(℃)", "年月日,ﾊﾟﾜｺﾝ1", "t,屋根"],
    "big5": ["時間,功率", "日期,直流電壓,溫度"],
    "euc_kr": ["시간,전력", "일시,인버터1 발전량", "t,지붕", "t,남쪽 건물 옥상"],
    "cp1251": ["Время,Мощность (Вт)", "t,Крыша", "ДАТА,ТОК"],
    "cp1250": ["Czas,Napięcie,Prąd", "Čas,Výkon střídače", "Idő,Feszültség", "t,Południe"],
    "cp1254": ["Zaman,Güç,Akım"],
    "cp1253": ["Ώρα,Ισχύς"],
    "cp1252": ["t,T °C", "Zeit,Größe,W/m²", "Année,Côté été à", "Tensão,Produção", "Tid,Sør,Værdi", "t,Ø µA"],
}


@pytest.mark.parametrize(("encoding", "header"), [(e, h) for e, headers in HEADERS.items() for h in headers])
def test_the_code_page_of_a_short_header(tmp_path, encoding, header):
    text = f"{header}\n" + f"{TIMES[0]}{',5' * header.count(',')}\n" * 3
    assert list(table(write(tmp_path, text, encoding=encoding)).columns) == header.split(",")


def test_a_stray_byte_does_not_change_the_encoding(tmp_path):
    path = tmp_path / "export.csv"
    path.write_bytes(PLAIN.replace("time", "time ééé").encode() + b"Gesamt \xfc,1,1\n")
    check(result := read(path))
    assert result.noted("UTF-8 but for")


SPELLINGS = {
    "a stray NUL": PLAIN.replace("980", "980\0"),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("1000", "1.000"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"').replace("1000", '"1,000"'),
    "quoted decimal comma": PLAIN.replace("1234.5", '"1234,5"').replace("12.25", '"12,25"'),
    "units in cells": PLAIN.replace(" (W)", "", 1)
    .replace("1234.5", "1.2345 kW")
    .replace("980", "980 W")
    .replace("1000", "1kW"),
    "full-width brackets": PLAIN.replace("(W)", "（W）"),
    "padded": PLAIN.replace(",", ", "),
    "titles": "Monthly report\nFrom,2024-06-01\nTo,2024-06-30\nStrings,2\n\n" + PLAIN,
    "declared separator": "sep=;\n" + GERMAN,
    "row of units": "time,Süd 1,Süd 2\n,W,W\n" + BODY,
    "devices above quantities": ",Süd 1,Süd 2\ntime,Power (W),Power (W)\n" + BODY,
    "blank and bare rows": PLAIN.replace("0\n", "0\n\n  \n", 1) + ",,\n,,\n",
    "trailing separator": HEADER + BODY.replace("\n", ",\n"),
    "totals": PLAIN + "Total,3214.5,19.25\n",
    "header again": PLAIN.replace("0\n", "0\n" + HEADER, 1),
    "no last line end": PLAIN.rstrip(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_text_spellings(tmp_path, name):
    check(read(write(tmp_path, SPELLINGS[name])))


@pytest.mark.parametrize(
    "spelling",
    [
        "%d.%m.%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%Y/%m/%d %H:%M:%S.000",
        "%d-%b-%Y %H:%M",
        '"%a, %B %d, %Y %H:%M"',
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%SZ",
        "%Y年%m月%d日 %H:%M",
        "%Y-%m-%dT%I:%M:%S-12:00",
        lambda moment: int(moment.timestamp()),
        lambda moment: int(moment.timestamp()) * 1000,
        lambda moment: round(moment.timestamp() / 86400 + 25569, 7),
    ],
)
def test_time_spellings(tmp_path, spelling):
    text = PLAIN
    for time in TIMES:
        moment = datetime.fromisoformat(time).replace(tzinfo=UTC)
        text = text.replace(time, str(spelling(moment)) if callable(spelling) else moment.strftime(spelling))
    check(read(write(tmp_path, text)))


def test_times_in_several_columns(tmp_path):
    check(read(write(tmp_path, "Date," + HEADER + BODY.replace("2024-06-13 ", "13/06/2024,"))))
    parts = BODY.replace(":00,", ",").translate(str.maketrans("-: ", ",,,"))
    check(read(write(tmp_path, HEADER.replace("time", "Year,Month,Day,Hour,Minute") + parts)))


def test_a_stated_offset_outranks_the_zone(tmp_path):
    check(read(write(tmp_path, PLAIN.replace(":00,", ":00Z,")), timezone="Asia/Tokyo"))
    assert read(write(tmp_path, PLAIN), timezone="+05:30").times()[0] == "2024-06-13 07:30:00"


def test_a_comma_that_may_mark_thousands_is_refused(tmp_path):
    path = write(tmp_path, "time;P (W)\n2024-06-13 13:00;980\n2024-06-13 13:05;1,234\n")
    with pytest.raises(BadInput, match=r"line 3, column 'P \(W\)': '1,234'.*--decimal"):
        read(path)
    assert read(path, decimal=",").of("power_w")[1] == 1.234
    assert read(path, decimal=".").of("power_w")[1] == 1234


@pytest.mark.parametrize("spelling", ["(15)", "15-", "−15"])
def test_negative_numbers(tmp_path, spelling):
    assert read(write(tmp_path, PLAIN.replace("980", spelling))).of("power_w")[1, 0] == -15


def test_labels_retyped_in_another_form(tmp_path):
    rows = [
        ["time", "plant", "string", "power_w"],
        [TIMES[0], 7, "Süd", 1],
        [TIMES[1], "7.0", "SU\u0308D ", 2],
    ]
    assert read(write(tmp_path, rows)).groups == {"7": ("Süd",)}


def test_text_among_numbers_is_counted(tmp_path):
    result = read(write(tmp_path, PLAIN.replace("980", "#DIV/0!")))
    assert_array_equal(result.of("power_w")[:, 0], [1234.5, np.nan, 1000])
    assert result.noted("no number", "line 3", "#DIV/0!")


@pytest.mark.parametrize("packer", [gzip, bz2])
def test_compressed(tmp_path, packer):
    (tmp_path / "export").write_bytes(packer.compress(PLAIN.encode()))
    check(read(tmp_path / "export"))


def test_a_zip_or_folder_of_several_files(tmp_path):
    first, *rest = BODY.splitlines(keepends=True)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("../b.csv", HEADER + first)
        archive.writestr("sub/a.csv", HEADER + "".join(rest))
        archive.writestr("__MACOSX/._a.csv", b"\0\5")
        archive.writestr("manual.pdf", b"%PDF")
    check(result := read(tmp_path / "all.zip"))
    assert result.noted("manual.pdf")
    check(read(tmp_path))


def test_an_archive_that_swells_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bytes(70 * 2**20))
    with pytest.raises(BadInput, match="times its size"):
        read(tmp_path / "all.zip")


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Capacity", 5.5])
    sheet = book.create_sheet("June")
    sheet["B2"] = "Report"
    sheet.append([None, *HEADER.strip().split(",")])
    for time, row in zip(TIMES, POWER, strict=True):
        sheet.append([None, datetime.fromisoformat(time), *(["1.234,5", 0] if row is POWER[0] else row)])
    book.save(tmp_path / "export.xlsx")
    check(read(tmp_path / "export.xlsx"))
    with pytest.raises(BadInput, match=r"--sheet one of 'Sheet', 'June'"):
        read(tmp_path / "export.xlsx", sheet="July")


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_parquet(tmp_path, zone):
    times = pa.array([datetime.fromisoformat(time) for time in TIMES for _ in "12"], pa.timestamp("ms"))
    names = pa.array(["Süd 1", "Süd 2"] * 3).dictionary_encode()
    columns = {
        "ts": times.cast(pa.timestamp("ms", zone)),
        "string": names,
        "power_w": np.float32(POWER).ravel(),
    }
    pq.write_table(pa.table(columns), tmp_path / "export.parquet")
    check(read(tmp_path / "export.parquet"))


def _tdms(folder):
    nptdms = pytest.importorskip("nptdms")
    clock = {"wf_increment": 1e-4, "wf_start_time": np.datetime64("2024-06-13T13:00:00")}
    with nptdms.TdmsWriter(folder / "rig.tdms") as writer:
        writer.write_segment(
            [
                nptdms.ChannelObject("run", "ai0", np.arange(1500.0), {**clock, "unit_string": "V"}),
                nptdms.ChannelObject("run", "ai1", np.full(1500, 8000.0), {**clock, "unit_string": "mA"}),
            ]
        )
    return [folder / "rig.tdms"]


def _comtrade(folder):
    pytest.importorskip("comtrade")
    configuration = (
        "site,1,1999\n2,2A,0D\n1,Vpv,,,V,1,0,0,-32767,32767,1,1,P\n2,Ipv,,,A,0.01,0,0,-32767,32767,1,1,P\n"
        "50\n1\n10000,1500\n13/06/2024,13:00:00.000000\n13/06/2024,13:00:00.000000\nASCII\n1\n"
    )
    samples = [[n + 1, 100 * n, n, 800] for n in range(1500)]
    return [write(folder, configuration, "rig.cfg"), write(folder, samples, "rig.dat")]


@pytest.mark.parametrize("make", [_tdms, _comtrade])
def test_instrument_files(tmp_path, make):
    frames = read(*make(tmp_path)).blocks
    assert [(f.strings, f.channels, f.period_ns) for f in frames] == [
        (("rig",), ("voltage", "current"), 100_000)
    ] * 2
    assert frames[0].start_ns == to_ns(datetime(2024, 6, 13, 13))
    assert_allclose(
        np.concatenate([f.samples[0] for f in frames], axis=1), [np.arange(1500), np.full(1500, 8)]
    )


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(BadInput, match=r"pip install '\.\[waveforms\]'"):
        read(write(tmp_path, "TDSm", "rig.tdms"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER.encode(), "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (b"PAR1 cut short", "not readable Parquet"),
        (b"PK\x03\x04 cut short", "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0 cut short", "not a readable workbook"),
        (gzip.compress(PLAIN.encode())[:-12], "cannot be unpacked"),
        (PLAIN.replace("12.25", "12,25").encode(), "line 3: 4 cells under a header of 3"),
        ((PLAIN + BODY.replace("980", '"980')).encode(), "line 6: a quote never closes"),
        (b"time,power_w\nnoon,1\nlater,2\n", "line 2, column 'time': 'noon' is not a time"),
        (b"time,yield_kwh\n2024-06-13 13:00,5\n", "for one time only"),
        (b"time,wind speed\n2024-06-13 13:00,5\n", "no column holds a string's power"),
        (
            b"time,power\n2024-06-13 13:00,1.5 hp\n2024-06-13 13:05,2 hp\n",
            "line 2, column 'power': '1.5 hp'",
        ),
        (f"time,{'x' * 201} (W)\n2024-06-13 13:00,5\n".encode(), "1 to 200 characters"),
        (b"1," * 2**21, "line of over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_are_refused_by_name(tmp_path, content, message):
    (tmp_path / "export.csv").write_bytes(content)
    with pytest.raises(BadInput, match=r"export\.csv") as error:
        read(tmp_path / "export.csv")
    assert message in str(error.value)


def test_a_missing_file_and_bad_flags(tmp_path):
    with pytest.raises(BadInput, match=r"gone\.csv does not exist"):
        read(tmp_path / "gone.csv")
    for flag, value in {"step": "soon", "start": "1/2/3", "encoding": "hex", "date_order": "dm"}.items():
        with pytest.raises(BadInput, match=f"--{flag.replace('_', '-')}"):
            read(write(tmp_path, PLAIN), **{flag: value})
    with pytest.raises(BadInput, match="did you mean 'Europe/Madrid'"):
        read(write(tmp_path, PLAIN), timezone="Europe/Madird")
