"""The deployment files, as far as they can be checked without a container engine."""

import json
import os
import re
import shutil
import sys
import uuid

import pyarrow as pa
import pytest
import yaml

from bytewax_mousse.monitoring.metrics import METRICS
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.catalogue import catalogue
from tests.command import mousse
from tests.end_to_end.deploy.chart import DEPLOY, RENDERED, render, stamp
from tests.end_to_end.service.harness import Feed, Run, end_all, read_topic, wait_until
from tests.kafka_broker import PASSWORD, USER, free_addresses


def by_kind(text):
    return {each["kind"]: each for each in yaml.safe_load_all(text) if each}


def container_of(manifests):
    (container,) = manifests["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    return container


def variables_of(manifests):
    return {each["name"]: each.get("value") for each in container_of(manifests)["env"]}


def test_the_rendered_chart_is_current():
    assert RENDERED.read_text().startswith(stamp()), "see chart.py"


@pytest.mark.skipif(not shutil.which("helm"), reason="needs Helm; rendered.yaml stands in for it")
def test_helm_renders_it_and_keeps_replica_counts_apart():
    two = by_kind(render())
    assert two == by_kind(RENDERED.read_text())
    three = by_kind(render("--set", "replicas=3,state.sharedClaim=shared,podMonitor=true"))
    old, new = (set(variables_of(m)["MOUSSE_CLUSTER_ADDRESSES"].split(",")) for m in (two, three))
    assert (len(old), len(new), old & new) == (2, 3, set())
    assert variables_of(three)["MOUSSE_CLUSTER_SHARED_STATE_DIR"] == "true"
    assert "volumeClaimTemplates" not in three["StatefulSet"]["spec"]
    assert "PodMonitor" in three


class Cluster:
    """Plays Kubernetes: a folder for each pod's mounts, and loopback for each name and port."""

    def __init__(self, kafka, topic, folder):
        self.name = f"mousse-{uuid.uuid4().hex[:8]}"
        self.runs = []
        self._folder = folder
        self._manifests = by_kind(RENDERED.read_text())
        self.container = container_of(self._manifests)
        stateful = self._manifests["StatefulSet"]
        self._pods = [
            f"{stateful['metadata']['name']}-{n}" for n in range(stateful["spec"]["replicas"])
        ]
        service, port = stateful["spec"]["serviceName"], self.container["ports"][1]["containerPort"]
        hosts = [f"{pod}.{service}.ops.svc.cluster.local:{port}" for pod in self._pods]
        assert service == self._manifests["Service"]["metadata"]["name"]
        self._certificate = kafka.certificate
        self._local = dict(zip(hosts, free_addresses(len(hosts)), strict=True))
        self._local |= {"kafka:9092": kafka.secure_address, "metrics": topic, "fleet": self.name}
        self._local |= {"0.0.0.0": "127.0.0.1", "9464": "0"}

    def start(self):
        return [self._start(pod) for pod in self._pods]

    def _start(self, pod):
        root = self._folder / pod

        def mounted(text):
            return re.sub(r"/(etc|var)/", lambda match: f"{root}{match[0]}", text)

        mounts = {m["name"]: root / m["mountPath"][1:] for m in self.container["volumeMounts"]}
        for mount in mounts.values():
            mount.mkdir(parents=True, exist_ok=True)
        for name, text in self._manifests["ConfigMap"]["data"].items():
            (mounts["settings"] / name).write_text(mounted(text))
        shutil.copy(self._certificate, mounts["secrets"] / "ca.pem")
        variables = {"MOUSSE_KAFKA_SASL_USERNAME": USER, "MOUSSE_KAFKA_SASL_PASSWORD": PASSWORD}
        for name, value in variables_of(self._manifests).items():
            items = mounted(value or pod).split(",")
            variables[name] = ",".join(self._local.get(item, item) for item in items)
        assert ".svc" not in variables["MOUSSE_CLUSTER_ADDRESSES"]
        command = [sys.executable, "-m", "bytewax_mousse", *map(mounted, self.container["args"])]
        self.runs.append(Run(command, os.environ | variables, root / f"{len(self.runs)}.log"))
        return self.runs[-1]


@pytest.mark.kafka
def test_the_charts_pods_form_a_cluster_and_resume(kafka, tmp_path):
    feed = Feed(kafka.address, kafka.new_topic(4), entities=(2, 2, 2, 2), features=5)
    cluster = Cluster(kafka, feed.topic, tmp_path)

    def rows():
        messages = read_topic(kafka.address, f"{cluster.name}.residuals")
        tables = (pa.ipc.open_stream(message.value()).read_all() for message in messages)
        return sorted((row["entity"], row["seq"]) for table in tables for row in table.to_pylist())

    try:
        for _ in range(2):
            feed.send(30)
            pods = cluster.start()
            for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
                path = cluster.container[probe]["httpGet"]["path"]
                for pod in pods:
                    wait_until(lambda pod=pod, path=path: pod.get(path)[0] == 200, path)
            wait_until(lambda: len(rows()) >= feed.sent, "all is read")
            served = "".join(pod.get("/metrics")[1] for pod in pods)
            for pod in pods:
                pod.process.terminate()
            for log in [pod.ends_with(0) for pod in pods]:
                assert PASSWORD not in log
                assert "not a setting" not in log
    finally:
        end_all(cluster.runs)
    assert rows() == [(f"e{entity}", seq) for entity in range(8) for seq in range(60)]
    for name in set(re.findall(r"\b(?:mousse|process)_\w+", " ".join(expressions()))):
        on_this_system = sys.platform == "linux" or name.startswith("mousse_")
        assert not on_this_system or re.search(rf"^(# TYPE )?{name}\b", served, re.MULTILINE), name


def expressions():
    (group,) = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"]
    panels = json.loads((DEPLOY / "grafana.json").read_text())["panels"]
    targets = (target for panel in panels for target in panel["targets"])
    return [each["expr"] for each in (*group["rules"], *targets)]


def test_queries_use_the_services_metrics_and_their_labels():
    labels = {metric.name: {*metric.labels, "job", "le"} for metric in METRICS}
    used = set()
    for expression in expressions():
        names = set(re.findall(r"(mousse_\w+?)(?:_sum|_bucket)?\b", expression))
        assert names <= labels.keys(), expression
        grouped = ",".join(re.findall(r"(?:by|on) \((.*?)\)", expression))
        asked = {*re.findall(r"\w+", grouped), *re.findall(r'(\w+)=~?"', expression)}
        assert asked <= {"job"}.union(*map(labels.get, names)), expression
        used |= names
    assert used == labels.keys()


def test_the_image_and_compose_use_real_variables_and_options():
    known = {name for setting in catalogue(Settings).values() for name in setting.variables}
    text = (DEPLOY / "Dockerfile").read_text() + (DEPLOY / "compose.yaml").read_text()
    assert set() < set(re.findall(r"MOUSSE_\w+", text)) <= known
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for name in ("mousse", "dashboard"):
        assert "Usage" in mousse(*services[name]["command"], "--help").out
    published = [port for service in services.values() for port in service.get("ports", [])]
    assert all(port.startswith("127.0.0.1:") for port in published)
