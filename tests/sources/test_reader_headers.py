"""Names and units, wherever an export puts them."""

import pytest

from stringwatch.schemas import BadInput
from support.recordings import write
from support.tables import table

BODY = "".join(f"2024-06-13 13:0{n},300,2,600\n" for n in range(3))


def test_repeated_headers_are_numbered(tmp_path):
    columns = table(write(tmp_path, "time,U,P,P\n" + BODY)).columns
    assert {name: c.repeat for name, c in columns.items()} == {"time": 0, "U": 0, "P": 1, "P #2": 2}


@pytest.mark.parametrize(
    ("devices", "serials", "quantities", "names"),
    [
        ("a,a,a", "1,1,1", "DcMs.Watt,DcMs.Watt", ["DcMs.Watt", "DcMs.Watt #2", "column 4"]),
        ("a,a,b", "1,1,2", "Watt,Watt,Watt", ["a Watt", "a Watt #2", "b Watt"]),
        ("a,a,a", "1,2,3", "Watt,Watt,Watt", ["1 Watt", "2 Watt", "3 Watt"]),
    ],
)
def test_sma_names_hold_the_device_where_it_helps(tmp_path, devices, serials, quantities, names):
    above = f"Version CSV3|Tool WebUI\n,{devices}\n,x,x,x\n,{serials}\n,{quantities}\n,Analog,Analog,Analog\n"
    opened = table(write(tmp_path, above + "YYYY-MM-DD hh:mm,[W],[W],[W]\n" + BODY))
    assert list(opened.columns) == ["YYYY-MM-DD hh:mm", *names]


def test_inverters_side_by_side_take_their_numbers(tmp_path):
    text = "#Date;Time;INV;Pdc1;INV;Pdc1;Pdc2\n13.06.24;13:00:00;1;50;2;60;70\n"
    assert [name for name in table(write(tmp_path, text)).columns if "Pdc" in name] == [
        "Inverter 1 Pdc1",
        "Inverter 2 Pdc1",
        "Inverter 2 Pdc2",
    ]


@pytest.mark.parametrize(
    ("above", "units"),
    [
        ("Log U[V], I[mA], P[W], t[s]", ["", "V", "mA", "W"]),
        ("Units: U (V) I (mA)", ["", "V", "mA", ""]),
        ("U in V; I in mA; P=kW", ["", "V", "mA", "kW"]),
        (",V,mA,W", ["", "V", "mA", "W"]),
        ("Plant 7\n,V,,W", ["", "V", "", "W"]),
        ("Unit,V,mA,W", ["Unit", "V", "mA", "W"]),
        ("Roof P (kW)", [""] * 4),
        ("Plant 7\nUnit,kW", [""] * 4),
        ("Unit,kW", [""] * 4),
        ("Size,5,kW,W", [""] * 4),
    ],
)
def test_units_above_the_header(tmp_path, above, units):
    opened = table(write(tmp_path, f"{above}\ntime,DC1 U,DC1_I,P1\n{BODY}"))
    assert (list(opened.columns), opened.units) == (["time", "DC1 U", "DC1_I", "P1"], units)


def test_devices_named_like_units_are_devices(tmp_path):
    opened = table(write(tmp_path, ",A,C,F\ntime,Power,Power,Power\n" + BODY))
    assert list(opened.columns) == ["time", "A Power", "C Power", "F Power"]


@pytest.mark.parametrize("annotated", [True, False])
def test_influx_tables_share_one_header(tmp_path, annotated):
    marks = "#group,false,false,false,false,true\n#datatype,string,long,dateTime:RFC3339,double,string\n"
    marks = marks if annotated else ""
    text = (
        f"{marks},result,table,_time,_value,_field\n,,0,2024-06-13T13:00:00Z,5,pv1\n\n"
        f"{marks},result,table,_time,_value,_field\n,,1,2024-06-13T13:00:00Z,6,pv2\n\n"
        f"{marks},result,table,_time,roof,_value,_field\n,,2,2024-06-13T13:00:00Z,west,7,pv3\n"
    )
    opened = table(write(tmp_path, text))
    assert list(opened.columns)[3:] == ["_time", "_value", "_field", "roof"]
    assert [row[4:] for row in opened.rows] == [["5", "pv1", ""], ["6", "pv2", ""], ["7", "pv3", "west"]]
    assert opened.cells["_value"].index("7") + 2 + 2 * annotated == text.count("\n")


def test_an_error_from_influx_is_named(tmp_path):
    with pytest.raises(BadInput, match="error from InfluxDB"):
        table(write(tmp_path, "#datatype,string,long\n,error,reference\n,no bucket,897\n"))
