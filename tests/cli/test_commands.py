"""The commands as a user types them."""

import csv
import io
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from msgspec.structs import replace

from stringwatch.cli.showing import write_csv
from stringwatch.cli.terminal import printable
from stringwatch.sources.kafka import Cluster
from support import needs
from support.eventful import undisturbed
from support.kafka import STRINGWATCH, drain, eventually, get, stringwatch

EXPORT = needs.ROOT / "examples" / "export.csv"


def lines(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_replay_over_kafka_gives_the_incidents_of_analyze():
    files = sorted(needs.dataset("india").iterdir())
    analysed = lines(stringwatch("analyze", *files, "--json"))
    assert len(analysed) >= 10
    assert lines(stringwatch("replay", *files, "--json")) == analysed


def test_a_real_waveform_replays_with_no_flag_and_no_training():
    incident = lines(stringwatch("replay", needs.dataset("gpvs/F5M.csv"), "--json"))[0]
    assert "1970-01-01T00:00:07.4" < incident["detected_at"] < "1970-01-01T00:00:08.41"


def test_replay_ends_though_no_chosen_method_reads_the_data():
    assert lines(stringwatch("replay", EXPORT, "--method", "baseline", "--json")) == []


def test_the_power_plant_replays_to_a_running_error(cluster, start_worker):
    plant = "--plant", needs.ROOT / "examples" / "ccpp.toml"
    worker = start_worker(cluster, *plant).ready()
    where = "--broker", cluster.broker, "--prefix", cluster.prefix
    assert (
        lines(stringwatch("replay", needs.dataset("ccpp/Folds5x2_pp.xlsx"), "--json", *plant, *where)) == []
    )
    scores = {each.labels["score"]: each.value for each in worker.metric("stringwatch_method_score")}
    assert 3e6 < scores["rmse_w"] < 5e6
    assert eventually(lambda: worker.total("stringwatch_string_expected_power_watts")) > 400e6


def test_the_readme_commands_work(tmp_path):
    """`make demo` and the inverter's address have tests of their own, and `make test` is this."""
    blocks = re.findall(r"```sh\n(.*?)```", (needs.ROOT / "README.md").read_text(), re.S)
    blocks = [block for block in blocks if "sunspec://" not in block]
    commands = [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]
    assert [each for each in commands if each[0] != "stringwatch"] == [
        ["make", "demo"],
        ["make", "test"],
        [".", ".venv/bin/activate"],
    ]
    (tmp_path / "examples").symlink_to(needs.ROOT / "examples")
    for _, *arguments in (each for each in commands if each[0] == "stringwatch"):
        done = stringwatch(*arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert arguments[0] == "init" or "outage" in done.stdout
    assert (tmp_path / "report.html").exists()


def test_run_keeps_its_data_and_other_commands_find_it(tmp_path):
    env = {"STRINGWATCH_STATE": str(tmp_path / "state")}

    def service():
        log = tmp_path / "log"
        command = [*STRINGWATCH, "run", "--http", "0", "--method", "baseline"]
        with log.open("w") as file:
            process = subprocess.Popen(command, env=os.environ | env, stderr=file)
        try:
            url = eventually(lambda: re.search(r"http://[\d.:]+", log.read_text()))[0]
            eventually(lambda: get(f"{url}/readyz")[0] == 200)
            yield Cluster(re.search(r"Kafka is at ([\d.:]+)", log.read_text())[1])
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
            assert "Traceback" not in log.read_text()
        finally:
            process.kill()

    assert "stringwatch run" in stringwatch("events", env=env).stderr
    for first in service():
        flags = "--strings", 3, "--seconds", 6, "--speed", 0, "--fault", "g0/s2:open_circuit@4"
        assert stringwatch("loadgen", *flags, env=env).returncode == 0
        assert "--state" in stringwatch("run", env=env).stderr
        drain(first)
    for second in service():
        assert second == first
        (row,) = csv.DictReader(io.StringIO(stringwatch("events", "--csv", "-", env=env).stdout))
        assert (row["group"], row["strings"], row["state"]) == ("g0", "s2", "open")
        gateway = [sys.executable, needs.ROOT / "examples" / "gateway.py", second.broker]
        assert "open g0 ['s2']" in subprocess.run(gateway, capture_output=True, text=True, check=True).stdout


def test_a_method_of_ones_own_plugs_in(tmp_path):
    source = shutil.copytree(needs.ROOT / "examples" / "plugin", tmp_path / "source")
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-build-isolation", "--no-index", "--target"]
    subprocess.run([*install, tmp_path / "site", source], check=True)
    rows = (f"2025-06-01 12:{minute:02},{900 + 5 * minute},{8 + minute / 100}" for minute in range(40))
    (tmp_path / "roof.csv").write_text("\n".join(["time,voltage (V),current (A)", *rows]))
    (incident,) = lines(
        stringwatch("analyze", tmp_path / "roof.csv", "--json", env={"PYTHONPATH": str(tmp_path / "site")})
    )
    assert (incident["kind"], incident["detected_at"]) == ("overvoltage", "2025-06-01T12:31:00Z")


def test_a_trained_model_is_scored_and_named_in_the_evidence(tmp_path):
    recording, label = needs.dataset("gpvs/F5M.csv"), ("--label", "F5M/F5M:open_circuit@7.41")
    trained = stringwatch("train", "tree", recording, *label, "--models", tmp_path)
    version = re.search(r"version (\w+)", trained.stderr)[1]
    (incident, *_) = lines(stringwatch("analyze", recording, "--models", tmp_path, "--json"))
    assert ("tree", version) in {(each["method"], each["model"]) for each in incident["evidence"]}
    rows = lines(
        stringwatch("evaluate", recording, *label, "--method", "tree", "--models", tmp_path, "--json")
    )
    assert (rows[0]["fault"], rows[0]["found %"]) == ("open_circuit", "100")


def test_reproduce_prints_one_result_a_line(tmp_path):
    results = lines(stringwatch("reproduce", "bham", "--json", "--plots", tmp_path))
    assert {(each["paper"], each["data"]) for each in results} >= {("bham", "simulated")}
    assert any(each["published"] == each["ours"] == 100 for each in results)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("analyze nowhere.csv", "nowhere.csv"),
        ("replay nowhere.csv", "nowhere.csv"),
        (f"analyze {EXPORT} --method peer", "Did you mean 'peers'"),
        (f"analyze {EXPORT} --report no/such/out.html", "folder that exists"),
        (f"analyze {EXPORT} --models nowhere", "nowhere"),
        ("run --http nonsense", "HOST:PORT"),
        ("run --role widow", "Did you mean 'window'"),
        ("train peers", "nothing to train"),
        ("loadgen --fault g0/s1:gremlins", "gremlins"),
        ("reproduce anfis --data nowhere", "--data"),
    ],
)
def test_bad_input_gets_one_message_and_code_2(arguments, cause, tmp_path):
    done = stringwatch(*arguments.split(), cwd=tmp_path, env={"STRINGWATCH_STATE": str(tmp_path)})
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1), done.stderr
    assert cause in done.stderr


def test_names_stay_text_in_spreadsheets_and_on_the_terminal():
    names = ["=1+1", " @x", "<b>x</b>", 'a"b\n', "../x"]
    write_csv(
        [replace(undisturbed()[0], group=name, strings=[name]) for name in names], file := io.StringIO()
    )
    rows = list(csv.DictReader(io.StringIO(file.getvalue())))
    assert [row["group"] for row in rows] == [row["strings"] for row in rows] == ["'=1+1", "' @x", *names[2:]]
    assert printable("\x1b[2Jé\n") == r"\x1b[2Jé\n"
