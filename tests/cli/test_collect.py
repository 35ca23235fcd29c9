"""`stringwatch collect` as a process, on real Kafka."""

import http.client
import json
import os
import re
import subprocess

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from stringwatch.cli.broker.local import LocalBroker, free_port
from stringwatch.sources.kafka import Cluster
from support import modbus
from support.kafka import STRINGWATCH, Worker, eventually, get, messages, stringwatch
from support.link import Link, listener_behind_link

SECRET = "s3cret-horse"


class Collecting(Worker):
    def __init__(self, folder, flags, env):
        self.port = free_port()
        self.url, self._log = f"http://127.0.0.1:{self.port}", folder / f"collect-{self.port}.log"
        command = [*STRINGWATCH, "collect", *map(str, ["--http", self.port, *flags])]
        env = os.environ | {"STRINGWATCH_API_TOKEN": SECRET, "STRINGWATCH_STATE": str(folder)} | env
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env)

    def health(self):
        assert self.process.poll() is None, self.log()
        return get(f"{self.url}/healthz")

    def post(self, numbers):
        eventually(lambda: self.health()[0])
        for number in numbers:
            body = {"group": f"g{number % 3}", "strings": ["s"], "times": ["2025-06-01T12:00:00Z"]}
            connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
            headers = {"Authorization": f"Bearer {SECRET}"}
            connection.request("POST", "/api/readings", json.dumps(body | {"power_w": [[number]]}), headers)
            with connection.getresponse() as reply:
                assert reply.status == 202


@pytest.fixture
def collect(tmp_path):
    started = []

    def start(*flags, **env):
        started.append(Collecting(tmp_path, flags, env))
        return started[-1]

    yield start
    for each in started:
        each.kill()
    assert not [each.log() for each in started if "Traceback" in each.log() or SECRET in each.log()]


def test_nothing_is_lost_to_an_absent_kafka_a_refusal_a_cut_link_or_a_kill(collect):
    """The site logs in over a link that can be cut, as a user who may at most write to `readings`."""
    port, near, far = free_port(), free_port(), free_port()
    settings = {
        **listener_behind_link("SITE", port, near, far, "SASL_PLAINTEXT"),
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.site.plain.sasl.jaas.config": "org.apache.kafka.common.security.plain."
        f'PlainLoginModule required user_site="{SECRET}";',
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    flags = "--broker", f"127.0.0.1:{near}", "--sasl-mechanism", "PLAIN", "--sasl-username", "site"
    site = collect(*flags, STRINGWATCH_SASL_PASSWORD=SECRET)
    with LocalBroker(port=port, settings=settings) as broker:
        site.post(range(20))
        assert site.total("stringwatch_spool_messages") == 20
        site.kill()

        site = collect(*flags, STRINGWATCH_SASL_PASSWORD=SECRET)
        admin = KafkaAdminClient(bootstrap_servers=broker.address)
        admin.create_topics({"stringwatch.readings": {"num_partitions": 2}}, wait_for_metadata=True)
        site.post(range(20, 40))
        link = Link(near, far)
        eventually(lambda: site.health()[0] == 503)
        assert "does not let this user write to stringwatch.readings" in site.health()[1]
        topic = ResourcePattern(ResourceType.TOPIC, "stringwatch.readings")
        admin.create_acls([ACL("User:site", "*", ACLOperation.WRITE, ACLPermissionType.ALLOW, topic)])
        admin.close()
        eventually(lambda: site.total("stringwatch_spool_messages") == 0 and site.health() == (200, "ok\n"))

        link.cut_at = b"[[40.0]]"
        site.post(range(40, 60))
        eventually(lambda: not link.up.is_set())
        assert site.total("stringwatch_spool_messages") == 20
        site.kill()
        link.up.set()

        site = collect(*flags, STRINGWATCH_SASL_PASSWORD=SECRET)
        site.post([60])
        eventually(lambda: site.total("stringwatch_spool_sent_total") == 21)
        assert site.terminate() == 0
        link.close()
        arrived = messages(Cluster(broker.address), "readings")
    for group in range(3):
        numbers = [each.power_w[0, 0] for each in arrived if each.group == f"g{group}"]
        # Only what was on the wire at the kill may come twice.
        assert list(dict.fromkeys(numbers)) == list(range(group, 61, 3))
        assert [number for number in numbers if number < 40] == list(range(group, 40, 3))


def test_from_an_address_to_kafka_through_changes_of_the_plant_file(cluster, collect, tmp_path):
    plant = tmp_path / "plant.toml"
    with modbus.Server(modbus.inverter([(5.0, 400.0), (4.0, 390.0), (0.0, 0.0)])) as inverter:
        drafted = stringwatch("init", inverter.url(), cwd=tmp_path)
        assert drafted.stderr.endswith("stringwatch run --plant plant.toml\n"), drafted.stderr
        draft, connections = plant.read_text(), inverter.connections
        assert 'strings = ["mppt1", "mppt2"]' in draft
        where = "--broker", cluster.broker, "--prefix", cluster.prefix, "--plant", plant
        site = collect(*where, PYTHONPROFILEIMPORTTIME="1")
        eventually(lambda: site.health()[0] and site.total("stringwatch_spool_sent_total"))
        assert messages(cluster, "readings")[0].power_w.tolist() == [[2000, 1560, 0]]
        assert not re.search(r"\| +(faust|numba|sklearn|pandas|scipy)$", site.log(), re.MULTILINE)

        broker = f'[[sources]]\nurl = "mqtt://me:{SECRET}@127.0.0.1:{free_port()}'
        plant.write_text(f"{draft}{broker}\n")
        second = stringwatch("collect", *where)
        assert (second.returncode, "not valid TOML" in second.stderr) == (2, True)
        eventually(lambda: site.total("stringwatch_plant_refused"))
        assert [each.value for each in site.metric("stringwatch_source_state")] == [0]
        plant.write_text(f'{draft}{broker}"\n')
        eventually(lambda: [each.value for each in site.metric("stringwatch_source_state")] == [0, 3])
        assert not site.total("stringwatch_plant_refused")
        assert site.metric("stringwatch_source_last_error")
        assert site.health() == (200, "running, but 1 of 2 sources fail\n")
        assert SECRET not in get(f"{site.url}/metrics")[1] + second.stderr
        assert inverter.connections == connections + 1
        assert site.terminate() == 0
        assert site.log().count(" ERROR ") == 1
