import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from support import needs
from support.deployment import SERVICES, Machine
from support.kafka import eventually

DEPLOY = needs.ROOT / "deploy"


def passes(*command, **more):
    done = subprocess.run(command, capture_output=True, text=True, **more)
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_and_kubernetes_files_meet_their_schemas():
    tools = Path(sys.executable).parent
    passes(
        tools / "check-jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        needs.ROOT / "docker-compose.yml",
    )
    passes(tools / "kubernetes-validate", "--strict", *(DEPLOY / "kubernetes").iterdir())


def test_compose_is_pinned_private_and_without_a_default_password():
    for name, service in SERVICES.items():
        assert (
            "build" in service or service["image"].rpartition(":")[2].lstrip("v").replace(".", "").isdigit()
        )
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert "healthcheck" in service or name == "loadgen"
        assert all(
            (needs.ROOT / v.partition(":")[0]).exists() for v in service["volumes"] if v.startswith(".")
        )
    assert ":?" in SERVICES["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"]
    assert "\nUSER 10001\n" in (needs.ROOT / "Dockerfile").read_text()


def test_the_load_generator_starts_only_when_asked_for():
    assert [name for name, service in SERVICES.items() if "profiles" in service] == ["loadgen"]


def test_a_pods_memory_holds_as_many_strings_as_it_takes():
    """By the figures in docs/deploy.md."""
    documents = [
        each for path in (DEPLOY / "kubernetes").iterdir() for each in yaml.safe_load_all(path.read_text())
    ]
    (settings,) = (each["data"] for each in documents if each["kind"] == "ConfigMap")
    pods = [each["spec"]["template"]["spec"] for each in documents if each["kind"] == "Deployment"]
    assert len(pods) == 3
    for pod in pods:
        limit_gib = int(pod["containers"][0]["resources"]["limits"]["memory"].removesuffix("Gi"))
        assert 600e6 + 80e3 * int(settings["STRINGWATCH_MAX_STRINGS"]) < limit_gib * 2**30


def test_any_name_stays_a_name_in_grafana(tmp_path):
    boards = DEPLOY / "grafana" / "dashboards"
    fleet, one = (json.loads((boards / f"{name}.json").read_text()) for name in ("fleet", "string"))
    tables = [panel["fieldConfig"] for panel in fleet["panels"] if panel["type"] == "table"]
    assert [table["defaults"]["unit"] for table in tables] == ["string", "string"]
    for table in tables:
        changed = {each["matcher"]["options"]: each["properties"][0]["id"] for each in table["overrides"]}
        assert changed == {"lost": "unit", "string": "links"}
    (annotation,) = one["annotations"]["list"]
    assert annotation["titleFormat"] == "{{kind}}"

    # Prometheus itself reads each query as Grafana would fill it in.
    tests = []
    for name in ("12", 'a"b', "it's", "a\\b", "a.*"):
        labels = f"{{group={json.dumps(name)}, string={json.dumps(name)}}}"
        series = ["string_state", "incident_started_timestamp_seconds"]
        queries = [one["panels"][0]["targets"][0]["expr"], annotation["expr"]]
        filled = [query.replace("${group:raw}", name).replace("${string:raw}", name) for query in queries]
        tests.append(
            {
                "interval": "1m",
                "input_series": [{"series": f"stringwatch_{each}{labels}", "values": "4"} for each in series],
                "promql_expr_test": [
                    {"expr": each, "exp_samples": [{"labels": "{}", "value": 4}]} for each in filled
                ],
            }
        )
    (tmp_path / "names.yml").write_text(yaml.safe_dump({"tests": tests}))
    passes(needs.program("promtool"), "test", "rules", tmp_path / "names.yml")


def test_prometheus_rules():
    passes(needs.program("promtool"), "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")
    passes(needs.program("promtool"), "test", "rules", "rules_test.yml", cwd=DEPLOY / "prometheus")


def test_alertmanager_holds_back_what_a_larger_fault_explains(tmp_path):
    with Machine(tmp_path) as machine:
        machine.start_monitoring(workers=[])
        amtool = (
            needs.program("amtool"),
            machine.local("--alertmanager.url=http://127.0.0.1:9093"),
            "alert",
            "add",
        )
        for alert in (
            "GroupFault group=g kind=outage severity=critical",
            "StringFault group=g",
            "StringFault group=h",
        ):
            passes(*amtool, *f"alertname={alert}".split())

        def told():
            active = (each for each in machine.alerts() if each["status"]["state"] == "active")
            return {
                (each["labels"]["alertname"], each["labels"]["group"], each["receivers"][0]["name"])
                for each in active
            }

        eventually(lambda: told() == {("GroupFault", "g", "on-call"), ("StringFault", "h", "tickets")})


@pytest.mark.parametrize(
    ("script", "function", "folder"),
    [
        ("deploy/grafana/dashboards.py", "as_json", "deploy/grafana/dashboards"),
        ("docs/schemas/generate.py", "schemas", "docs/schemas"),
    ],
)
def test_generated_files_are_current(script, function, folder):
    stored = {path.name: path.read_text() for path in (needs.ROOT / folder).glob("*.json")}
    assert stored == runpy.run_path(str(needs.ROOT / script))[function](), f"run {script}"


def test_grafana_is_provisioned_with_what_the_dashboards_use():
    provisioning = DEPLOY / "grafana" / "provisioning"
    (source,) = yaml.safe_load((provisioning / "datasources" / "prometheus.yml").read_text())["datasources"]
    (provider,) = yaml.safe_load((provisioning / "dashboards" / "stringwatch.yml").read_text())["providers"]
    assert f"./deploy/grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    assert all(
        f'"uid": "{source["uid"]}"' in path.read_text()
        for path in (DEPLOY / "grafana" / "dashboards").iterdir()
    )
