"""The plant file of a live plant: drafted from addresses, and watched for changes."""

import os
import re
import sys

import pytest
import typer
from typer.testing import CliRunner

from stringwatch.cli.init import init
from stringwatch.schemas import BadInput
from stringwatch.schemas.plant_file import load_plant
from stringwatch.sources.live import drivers, plant_watch
from stringwatch.sources.live.driver import Driver, Survey
from stringwatch.sources.live.plant_watch import PlantWatch, load_discreetly
from support.kafka import eventually

ODD = ['a"b\n[x]', "{01..3}", "x\\y\x7f\x1b[2J", "# 屋根\u2028"]
UNFIT = ["", "a\0", "x" * 201, "\ud800"]
OPTIONS = {"odd key\n": {"a": [1, 2.5, True, ODD[0]], "b": {}}}


class Found(Driver):
    options = tuple(OPTIONS)

    async def run(self, outlet):
        raise AssertionError("init only looks")

    async def survey(self):
        if self.address.host == "empty":
            raise BadInput(f"nothing for {self.address.password}, but:\n  a topic")
        inputs = dict.fromkeys([*ODD, *UNFIT], True) | {"spare": False}
        return Survey(
            [f"Maker {name}" for name in (*ODD, *UNFIT, self.address.password)],
            {ODD[1]: inputs, UNFIT[2]: {"s1": True}, "asleep": {}},
            [{"url": self.source.url, "group": ODD[1], "every_s": None, **OPTIONS}],
        )


@pytest.fixture
def run_init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setitem(sys.modules, "found", type(sys)("found"))
    sys.modules["found"].Found = Found
    monkeypatch.setitem(drivers.DRIVERS, "found", "found:Found")
    app = typer.Typer()
    app.command()(init)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_a_draft_loads_whatever_the_devices_said_and_holds_no_password(run_init, tmp_path):
    said = run_init("found://me:s3cret@one", "found://me:p@s3cret:2@two:1502").stderr
    draft = (tmp_path / "plant.toml").read_text()
    assert "s3cret" not in said + draft and "\x1b" not in said
    assert "set SOURCE_PASSWORD_2 in the environment" in said
    assert said.endswith("stringwatch run --plant plant.toml\n")
    plant = load_plant(tmp_path / "plant.toml")
    assert {name: list(group.strings) for name, group in plant.groups.items()} == {
        ODD[1]: ODD,
        f"{ODD[1]}-2": ODD,
    }
    assert [(each.url, each.group, each.options) for each in plant.sources] == [
        ("found://me:${SOURCE_PASSWORD}@one", ODD[1], OPTIONS),
        ("found://me:${SOURCE_PASSWORD_2}@two:1502", f"{ODD[1]}-2", OPTIONS),
    ]
    assert drivers.driver_for(plant.sources[1]).address.password == "p@s3cret:2"
    placed = re.sub(r"^# (?=\[sites|timezone|latitude|longitude)", "", draft, flags=re.MULTILINE)
    (tmp_path / "plant.toml").write_text(placed)
    assert load_plant(tmp_path / "plant.toml").groups[ODD[1]].site.latitude == 40.42


def test_init_writes_nothing_unless_every_address_gave_something(run_init, tmp_path):
    result = run_init("found://one", "found://me:s3cret@empty")
    assert result.exit_code == 2
    assert result.stderr.endswith("stringwatch: nothing for ***, but:\n  a topic\n")
    for arguments, cause in [
        (["found://one", "export.csv"], "either recordings or addresses"),
        (["found://one", "--step", "1s"], "do not apply"),
        (["https://one"], "There is: sunspec"),
    ]:
        with pytest.raises(BadInput, match=cause):
            run_init(*arguments)
    assert not list(tmp_path.iterdir())


def plant_of(*names):
    return "".join(f'[[groups]]\nname = "{name}"\nstrings = 1\n' for name in names)


@pytest.fixture
def brisk(monkeypatch):
    for name, seconds in {"_LOOK_EVERY_S": 0.01, "_SETTLE_S": 0.03, "_ABSENT_S": 0.1}.items():
        monkeypatch.setattr(plant_watch, name, seconds)


def test_each_way_of_changing_the_file_is_noticed(tmp_path, brisk):
    path, adopted = tmp_path / "plant.toml", []
    for name in "bcd":
        (tmp_path / name).mkdir()
        (tmp_path / name / "plant.toml").write_text(plant_of(name))
    path.write_text(plant_of("a"))  # after the caller read it, for all the watch knows

    def swap(link, target):
        (tmp_path / "new").symlink_to(target)
        (tmp_path / "new").replace(tmp_path / link)

    with PlantWatch(path, lambda plant: adopted.extend(plant.groups)) as watch:
        eventually(lambda: adopted == ["a"])
        (tmp_path / "b" / "plant.toml").replace(path)
        eventually(lambda: adopted == ["a", "b"])
        swap("..data", "c")
        swap("plant.toml", "..data/plant.toml")
        eventually(lambda: adopted == ["a", "b", "c"])
        swap("..data", "d")
        eventually(lambda: adopted == ["a", "b", "c", "d"])
        assert watch.refusal == ""


def test_a_file_that_is_missing_empty_or_half_written_for_a_moment_is_waited_for(
    tmp_path, monkeypatch, caplog
):
    """The watch's own looks move the clock and the editor on."""
    path, adopted, clock = tmp_path / "plant.toml", [], [0]
    steps = [None] * 8 + [""] * 8 + [plant_of("a")] * 2 + [plant_of("a") + "[[gro"] * 2 + [plant_of("a", "b")]
    look = PlantWatch._look

    def edit_and_look(watch):
        clock[0] += 0.25
        if steps and (text := steps.pop(0)) is not None:
            path.write_text(text)
        return look(watch)

    monkeypatch.setattr(PlantWatch, "_look", edit_and_look)
    monkeypatch.setattr(plant_watch, "_LOOK_EVERY_S", 0.001)
    monkeypatch.setattr(plant_watch, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    with PlantWatch(path, lambda plant: adopted.append(list(plant.groups))):
        eventually(lambda: clock[0] > 20)
    assert adopted == [["a", "b"]]
    assert "refused" not in caplog.text


def test_a_broken_file_is_refused_once_until_it_is_mended(tmp_path, brisk, caplog):
    path, adopted, missing = tmp_path / "plant.toml", [], {"x"}
    path.write_text(plant_of("a"))

    def adopt(plant):
        if missing & plant.groups.keys():
            raise KeyError("x")
        adopted.extend(plant.groups)

    with PlantWatch(path, adopt) as watch:
        eventually(lambda: adopted)
        for text, cause in [
            ("url = s3cret", "line 1"),
            ("", "is empty"),
            (None, "cannot read"),
            (plant_of("x"), "Key"),
        ]:
            path.unlink() if text is None else path.write_text(text)
            eventually(lambda cause=cause: cause in watch.refusal)
        assert adopted == ["a"]
        missing.clear()
        os.utime(path, (1, 1))
        eventually(lambda: not watch.refusal)
    assert adopted == ["a", "x"]
    assert caplog.text.count("is refused") == 4
    assert "s3cret" not in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[[sources]]\nurl = "mqtt://me:s3cret@host\n', r"line 2, column \d+\)\. Write key = value"),
        ("url = mqtt://me:'s3cret. Write key = s3cret\"@host", r"line 1, column \d+\)\. Write key = value"),
        ('sources = ["mqtt://me:s3cret@host"]', "must be a table"),
        ('[[sources]]\nurl = "x"\nevery_s = "mqtt://me:s3cret@host"', "every_s must be"),
    ],
)
def test_an_error_quotes_no_password(tmp_path, text, cause):
    (tmp_path / "plant.toml").write_text(text)
    with pytest.raises(BadInput, match=cause) as raised:
        load_discreetly(tmp_path / "plant.toml")
    assert "s3cret" not in str(raised.value)
