"""The deployment files, as far as they can be checked without a container engine."""

import json
import os
import re
import shutil
import subprocess
import sys
import uuid

import pyarrow as pa
import pytest
import yaml

from bytewax_mousse.monitoring.metrics import METRICS
from bytewax_mousse.notify.metrics import GAUGES
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.catalogue import catalogue
from tests.command import mousse
from tests.end_to_end.service.harness import Feed, Run, end_all, read_topic, wait_until
from tests.kafka_broker import PASSWORD, USER, free_addresses
from tests.manual import ROOT, snippets
from tests.requirements import require

DEPLOY = ROOT / "deploy"
CHART = DEPLOY / "helm" / "mousse"


def tool(program, *arguments, given=None):
    require(shutil.which(program), f"there is no {program} on PATH")
    done = subprocess.run([program, *arguments], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def render(*flags, values=None):
    """The chart's manifests by kind, by default with the manual's values."""
    (values,) = [values] if values else snippets("docs/deploying.md", "yaml")
    text = tool("helm", "template", "fleet", CHART, "-n", "ops", "-f", "-", *flags, given=values)
    return {each["kind"]: each for each in yaml.safe_load_all(text) if each}


def container_of(manifests, kind="StatefulSet"):
    (container,) = manifests[kind]["spec"]["template"]["spec"]["containers"]
    return container


def variables_of(manifests, kind="StatefulSet"):
    return {each["name"]: each.get("value") for each in container_of(manifests, kind)["env"]}


def test_helm_lints_the_chart_and_keeps_replica_counts_apart():
    tool("helm", "lint", "--strict", CHART, "--set", "brokers=a:1,topics={t}")
    two, three = render(), render("--set", "replicas=3,state.sharedClaim=shared,podMonitor=true")
    old, new = (set(variables_of(m)["MOUSSE_CLUSTER_ADDRESSES"].split(",")) for m in (two, three))
    assert (len(old), len(new), old & new) == (2, 3, set())
    assert variables_of(three)["MOUSSE_CLUSTER_SHARED_STATE_DIR"] == "true"
    assert "volumeClaimTemplates" not in three["StatefulSet"]["spec"]
    assert "PodMonitor" in three


def test_model_files_come_from_any_volume():
    fetch = {
        "name": "fetch",
        "image": "curl",
        "volumeMounts": [{"name": "files", "mountPath": "/f"}],
    }
    values = {"brokers": ["a:1"], "topics": ["t"], "files": {"emptyDir": {}}}
    manifests = render(values=json.dumps(values | {"initContainers": [fetch]}))
    pod = manifests["StatefulSet"]["spec"]["template"]["spec"]
    assert {"name": "files", "emptyDir": {}} in pod["volumes"]
    assert pod["initContainers"] == [fetch]
    mount = {"name": "files", "mountPath": "/etc/mousse/files", "readOnly": True}
    assert mount in container_of(manifests)["volumeMounts"]


@pytest.mark.parametrize("brokers", [["a:1", "b:2"], "a:1,b:2"])
def test_the_chart_takes_a_list_of_brokers_and_heeds_the_settings(brokers):
    settings = 'name = "mine"\ntopics = ["t", "u"]\n[cluster]\nworkers = 4'
    manifests = render(values=json.dumps({"brokers": brokers, "settings": settings}))
    names = ("BROKERS", "TOPICS", "NAME", "CLUSTER_WORKERS")
    given = [variables_of(manifests)[f"MOUSSE_{name}"] for name in names]
    assert given == ["a:1,b:2", "t,u", "mine", "4"]
    assert "Deployment" not in manifests


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"name": "a", "settings": 'name = "b"'}, "name is a in the values, but b in settings"),
        ({"workers": 2, "settings": "cluster.workers = 4"}, "cluster.workers is 2"),
        ({"settings": 'state_dir = "x"'}, "sets state_dir itself"),
        ({"settings": "[oops"}, "not valid TOML"),
    ],
)
def test_the_chart_overrides_nothing_silently(values, complaint):
    with pytest.raises(AssertionError, match=complaint):
        render(values=json.dumps({"brokers": ["a:1"], "topics": ["t"], **values}))


class Cluster:
    """Plays Kubernetes: a folder for each pod's mounts, and loopback for each name and port."""

    def __init__(self, kafka, topic, folder, alertmanager):
        self.name = f"mousse-{uuid.uuid4().hex[:8]}"
        self.runs = []
        self._folder = folder
        self._manifests = render()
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
        self._local |= {"http://alertmanager:9093": alertmanager.url}

    def start(self):
        return [self.start_pod(pod) for pod in self._pods]

    def start_pod(self, pod, kind="StatefulSet"):
        container = container_of(self._manifests, kind)
        root = self._folder / pod

        def mounted(text):
            return re.sub(r"/(etc|var)/", lambda match: f"{root}{match[0]}", text)

        mounts = {m["name"]: root / m["mountPath"][1:] for m in container["volumeMounts"]}
        for mount in mounts.values():
            mount.mkdir(parents=True, exist_ok=True)
        for name, text in self._manifests["ConfigMap"]["data"].items():
            (mounts["settings"] / name).write_text(mounted(text))
        shutil.copy(self._certificate, mounts["secrets"] / "ca.pem")
        variables = {"MOUSSE_KAFKA_SASL_USERNAME": USER, "MOUSSE_KAFKA_SASL_PASSWORD": PASSWORD}
        for name, value in variables_of(self._manifests, kind).items():
            items = mounted(value or pod).split(",")
            variables[name] = ",".join(self._local.get(item, item) for item in items)
        assert ".svc" not in variables.get("MOUSSE_CLUSTER_ADDRESSES", "")
        command = [sys.executable, "-m", "bytewax_mousse", *map(mounted, container["args"])]
        self.runs.append(Run(command, os.environ | variables, root / f"{len(self.runs)}.log"))
        return self.runs[-1]


@pytest.mark.kafka
def test_the_charts_pods_form_a_cluster_and_resume(kafka, tmp_path, alertmanager):
    feed = Feed(kafka.address, kafka.new_topic(4), entities=(2, 2, 2, 2), features=5)
    cluster = Cluster(kafka, feed.topic, tmp_path, alertmanager)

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
        notifier = cluster.start_pod("notifier", "Deployment")
        notifier.wait_for_log(r"Alertmanager at .* firing")
        served += notifier.get("/metrics")[1]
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
    labels["mousse_notifier_reachable"] = {"peer"}
    labels |= {name: set(names) for name, (names, _) in GAUGES.items()}
    used = {"mousse_incident_onset_timestamp_seconds"}  # It is for users' own rules.
    for expression in expressions():
        names = set(re.findall(r"(mousse_\w+?)(?:_sum|_bucket)?\b", expression))
        assert names <= labels.keys(), expression
        grouped = ",".join(re.findall(r"(?:by|on) \((.*?)\)", expression))
        asked = {*re.findall(r"\w+", grouped), *re.findall(r'(\w+)=~?"', expression)}
        assert asked <= {"job", "instance"}.union(*map(labels.get, names)), expression
        used |= names
    assert used == labels.keys()


def test_the_image_and_compose_use_real_variables_and_options():
    known = {name for setting in catalogue(Settings).values() for name in setting.variables}
    text = (DEPLOY / "Dockerfile").read_text() + (DEPLOY / "compose.yaml").read_text()
    assert set() < set(re.findall(r"MOUSSE_\w+", text)) <= known
    config = tool("docker-compose", "-f", DEPLOY / "compose.yaml", "config", "--format", "json")
    services = json.loads(config)["services"]
    for name in ("mousse", "dashboard", "notifier"):
        assert "Usage" in mousse(*services[name]["command"], "--help").out
    published = [port for service in services.values() for port in service.get("ports", [])]
    assert all(port["host_ip"] == "127.0.0.1" for port in published)
    tool("amtool", "check-config", DEPLOY / "alertmanager.yaml")


def test_promtool_parses_the_panels_and_the_alerts_fire_when_they_should(tmp_path):
    plain = (re.sub(r"\[\$\w+\]", "[5m]", each) for each in expressions())
    rules = [{"record": f"query{n}", "expr": each} for n, each in enumerate(plain)]
    (tmp_path / "rules.yaml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    tool("promtool", "check", "rules", tmp_path / "rules.yaml", DEPLOY / "alerts.yaml")
    tool("promtool", "test", "rules", ROOT / "tests/end_to_end/deploy/alerts_test.yaml")
