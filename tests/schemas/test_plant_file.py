from datetime import UTC, datetime
from pathlib import Path

import pytest
from pytest import approx

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Design, Maintenance, Plant, Site
from stringwatch.schemas.plant_file import load_plant
from stringwatch.schemas.times import HOUR, to_ns

SAMPLE = Path(__file__).parents[1] / "samples" / "plant-v1.toml"
GROUP = '[[groups]]\nname = "a"\nstrings = 2\n'
MODULE = "[modules.mono]\nv_mp = 32.6\ni_mp = 9.21\nv_oc = 39.8\ni_sc = 9.77\n"
WINDOW = "[[maintenance]]\nstart = 2025-06-01\nend = 2025-06-02\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        path = tmp_path / "plant.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_plant(path)

    return write_and_load


def test_the_version_1_sample():
    plant = load_plant(SAMPLE)
    assert sum(len(group.strings) for group in plant.groups.values()) == 10_003
    assert plant.group("inv500").site == Site("almeria", "Europe/Madrid", 36.84, -2.46)
    assert plant.group("inv001").limit_w == 125_000
    assert plant.design("inv042", "s20").rated_w == approx(24 * 32.6 * 9.21)
    roof = plant.design("tejado-año", "PV3")
    assert (roof.modules, roof.parallel, roof.zones, roof.tilt, roof.azimuth) == (12, 2, 4, 30, 135)
    assert (roof.module.beta_voc, roof.module.gamma_pmp) == approx((-0.1194, -0.0039))
    start = to_ns(datetime(2025, 6, 1, 6, tzinfo=UTC))
    assert plant.maintenance == (Maintenance(start, start + 9 * HOUR // 2, "inv007", ("s1", "s2", "s3")),)
    assert (plant.methods, plant.columns) == ({"example": {"threshold": 0.1}}, {"time": "Timestamp"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends_read_the_same(load, encoding, newline):
    assert load(SAMPLE.read_text("utf-8").replace("\n", newline).encode(encoding)) == load_plant(SAMPLE)


def test_everything_is_optional(load):
    assert load("") == Plant()
    assert load(GROUP).group("a").strings == {"s1": Design(), "s2": Design()}


def test_ranges_multiply_and_other_names_stay_text(load):
    plant = load('[[groups]]\nname = "c{1..2}-{09..10}"\nstrings = ["=1+1", "{x}", "../x"]')
    assert list(plant.groups) == ["c1-09", "c1-10", "c2-09", "c2-10"]
    assert list(plant.group("c2-10").strings) == ["=1+1", "{x}", "../x"]


def test_a_cec_module_is_found_however_it_is_punctuated(load):
    design = load(GROUP + 'module = "canadian solar inc. CS6U-330P"\nmodules = 8').design("a", "s1")
    assert (design.module.cells, design.rated_w) == (72, approx(8 * 330, rel=0.01))


def test_maintenance_covers_both_readings_of_a_repeated_hour(load):
    times = "start = 2025-10-26T02:15:00\nend = 2025-10-26T02:15:00"
    (window,) = load(f'timezone = "Europe/Madrid"\n[[maintenance]]\n{times}').maintenance
    assert window.end_ns - window.start_ns == HOUR


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GROUP + "azimut = 3", "unknown key 'azimut'. Did you mean 'azimuth'"),
        ("[[group]]", "unknown key 'group'. Did you mean 'groups'"),
        ("[groups.a]\nstrings = 2", "double brackets"),
        (MODULE + "vmp = 3", r"\[modules.mono\]: unknown key 'vmp'. Did you mean 'v_mp'"),
        (MODULE + GROUP + 'module = "mino"', "Did you mean 'mono'"),
        (GROUP + 'module = "Canadian Solar CS6U-330P"', "Did you mean 'Canadian_Solar_Inc__CS6U_330P'"),
        (MODULE + "gamma_pmp_pct = -0.0039", "% per °C"),
        (MODULE.replace("32.6", "42.6"), "v_mp must be"),
        ("[modules.m]\nv_mp = 30", "add i_mp, v_oc, i_sc"),
        ('timezone = "Europe/Madird"', "Did you mean 'Europe/Madrid'"),
        ("[sites.x]\nlatitude = 3", "add longitude"),
        ("[sites.x]\n[sites.y]\n" + GROUP, "add site"),
        ("[sites.north]\n" + GROUP + 'site = "nort"', "Did you mean 'north'"),
        (GROUP + 'modules = "8"', "without quotes"),
        (GROUP + "modules = true", "whole number"),
        (GROUP + "tilt = nan", "tilt must be a number"),
        (GROUP + "modules = 3\nzones = 4", "4 zones"),
        (GROUP + GROUP, "declared twice"),
        (GROUP.replace("2", '["x", "x"]'), "declared twice"),
        (GROUP.replace("2", "[]"), "strings is empty"),
        (GROUP.replace("2", "2001"), "from 1 to 2000"),
        (GROUP.replace('"a"', '"{1..999999999}{1..999999999}"'), "over the limit"),
        (GROUP.replace('"a"', '"{1..300000}"'), "at most 500000 strings"),
        (GROUP.replace('"a"', '"{5..1}"'), "backwards"),
        (GROUP + WINDOW + 'group = "a"\nstrings = ["s11"]', "Did you mean 's1'"),
        (WINDOW.replace("06-02", "05-02"), "end must be after start"),
        (WINDOW.replace("2025-06-01", '"01/06/2025"'), "start must be a time"),
        ("version = 2", "Upgrade"),
        ("grace_s = 0", "grace_s must be a number from 1"),
        ('[[retired]]\nstrings = "s1"', "add group"),
        ('[[retired]]\ngroup = "a"\nstrings = []', "leave it out to retire the whole group"),
        ('[[retired]]\ngroup = "{1..9999}"\nstrings = "{1..999}"', "at most 500000 retired"),
        (GROUP + "tilt = 3,5", "line 4.*tilt = 3,5"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("\n# año".encode("cp1252"), "line 2: the text is not UTF-8"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_mistake_names_its_place_and_remedy(load, content, message):
    with pytest.raises(BadInput, match=rf"plant\.toml.*{message}"):
        load(content)


def test_names_are_retired_out_of_ranges_and_a_group_takes_its_sites_weather(load):
    plant = load(
        'grace_s = 90\n[sites.north]\nweather = "met"\n'
        + GROUP.replace('"a"', '"g{1..3}"')
        + GROUP
        + 'weather = "mast"\n[[retired]]\ngroup = "g2"\n[[retired]]\ngroup = "g3"\nstrings = "s1"\n'
    )
    assert {name: list(group.strings) for name, group in plant.groups.items()} == {
        "g1": ["s1", "s2"],
        "g3": ["s2"],
        "a": ["s1", "s2"],
    }
    assert (plant.retired_groups, plant.retired, plant.grace_ns) == ({"g2"}, {"g3": {"s1"}}, 90 * 10**9)
    assert [plant.station(group) for group in ("g1", "a", "undeclared")] == ["met", "mast", "met"]


def test_a_missing_or_huge_file_is_refused(load, tmp_path):
    with pytest.raises(BadInput, match="cannot read"):
        load_plant(tmp_path / "absent.toml")
    with pytest.raises(BadInput, match="at most 16 MB"):
        load(b"#" * (2**24 + 1))
