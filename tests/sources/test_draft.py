"""`stringwatch init`, and the plant file it drafts."""

import csv
import tomllib

import pytest
import typer
from typer.testing import CliRunner

from stringwatch.cli.init import init
from stringwatch.schemas import BadInput
from stringwatch.schemas.plant_file import load_plant
from stringwatch.sources import draft as drafting
from stringwatch.sources.draft import draft_plant
from stringwatch.sources.readers import ColumnRole, ReadOptions, UnknownLayout
from support.needs import dataset
from support.recordings import read, sunny_days, wide, write


def drafted(folder, *paths, **flags):
    return load_plant(
        write(folder, draft_plant(paths, ReadOptions(**flags), lambda line: None), "plant.toml")
    )


def encoded(result):
    return [block.encode() for block in result.blocks]


@pytest.mark.parametrize(
    "pattern",
    [
        "india/*",
        "enerpos/*",
        "huawei/*04.xlsx",
        "sandia/*.dat",
        "sma/*.csv",
        "lazzaretti/*.csv",
        "gpvs/F3*",
        "iv/IV*",
    ],
)
def test_the_draft_reads_public_data_the_same(tmp_path, pattern):
    folder, names = pattern.split("/")
    paths = sorted(dataset(folder).glob(names))
    plant = drafted(tmp_path, *paths)
    assert plant.groups
    assert encoded(read(*paths, plant=plant)) == encoded(read(*paths))


@pytest.mark.parametrize("timezone", ["Asia/Kolkata", "+04:00"])
def test_the_draft_keeps_flags_and_odd_names_and_leaves_out_idle_inputs(tmp_path, timezone):
    times, sun = sunny_days()
    names = ['a"b\n', "{01..3}", "x\\y\x7f", "# 屋根"]
    rows = wide(["03/04/2022" + time[10:] for time in times], {**dict.fromkeys(names, 70 * sun), "spare": 0})
    with (path := tmp_path / "export.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    flags = {"date_order": "dmy", "timezone": timezone, "power_unit": "kW"}
    plant = drafted(tmp_path, path, **flags)
    assert sorted(plant.groups["plant"].strings) == sorted(names)
    assert encoded(read(path, plant=plant)) == encoded(read(path, **flags))


def test_an_unknown_layout_gets_a_draft_that_lists_its_columns(tmp_path):
    assert not drafted(tmp_path, write(tmp_path, "AT,PE\n14.9,463.2\n25.1,444.3\n")).groups
    assert '#   "PE"' in (tmp_path / "plant.toml").read_text()


def test_every_column_is_listed_on_the_terminal_and_in_the_draft(tmp_path):
    times, sun = sunny_days()
    path, said = write(tmp_path, wide(times, {"S1": 900 * sun, "Battery (W)": 50 - 90 * sun})), []
    draft = draft_plant([path], ReadOptions(), said.append).splitlines()
    for column in ("S1", "Battery (W)"):
        (line,) = (line for line in said if line.startswith(f'  "{column}"'))
        assert f"# {line}" in draft


def refused(monkeypatch, roles, advice=""):
    def survey(*_):
        unknown = UnknownLayout.__new__(UnknownLayout)
        unknown.roles, unknown.advice = roles, advice
        raise unknown

    monkeypatch.setattr(drafting, "survey_recordings", survey)
    said = []
    return draft_plant([], ReadOptions(power_unit="W"), said.append), said


def test_the_odd_column_among_thousands_is_shown(monkeypatch):
    roles = [ColumnRole("a.csv", f"P{number}", f"power of P{number}", "W") for number in range(5000)]
    roles.insert(4000, ColumnRole("a.csv", "Grid", "not used", reason="it is negative", used=False))
    draft, said = refused(monkeypatch, roles)
    assert len(said) < 100 and "4,921 more" in said[-1] and "4,001 more" in draft
    assert '"Grid"  not used: it is negative' in said[-2]


def test_advice_is_commented_out_and_works_without_the_marks(monkeypatch):
    name = "x\nversion = 2\x1b"
    advice = '[columns]\npower = ["ch1"]  # follows the day\npower_unit = "kW"\n'
    draft, _ = refused(monkeypatch, [ColumnRole(name, name, name, name, name)], advice)
    assert tomllib.loads(draft) == {"version": 1, "defaults": {}, "columns": {"power_unit": "W"}}
    followed = tomllib.loads(draft.replace("\n# power", "\npower"))
    assert followed["columns"] == {"power_unit": "W", "power": ["ch1"]}


def test_init_never_overwrites_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times, sun = sunny_days()
    write(tmp_path, wide(times, {"S1": 900 * sun}))
    app = typer.Typer()
    app.command()(init)

    def run(*flags):
        return CliRunner().invoke(app, ["export.csv", *flags], catch_exceptions=False)

    run()
    assert list(load_plant(tmp_path / "plant.toml").groups["plant"].strings) == ["S1"]
    draft = (tmp_path / "plant.toml").read_text()
    assert run("--output", "-").stdout == draft
    write(tmp_path, "# mine", "plant.toml")
    with pytest.raises(BadInput, match="--force"):
        run()
    with pytest.raises(BadInput, match="cannot be written"):
        run("--output", "export.csv", "--force")
    assert (tmp_path / "plant.toml").read_text() == "# mine"
    run("--force")
    assert (tmp_path / "plant.toml").read_text() == draft
