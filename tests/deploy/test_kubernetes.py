"""The chart and the kustomize base, rendered and checked without a cluster."""

import functools
import json
import re
import socket
import ssl
import sys
import tomllib
import urllib.request
from collections.abc import Callable
from pathlib import Path

import helm_python
import yaml
from manifests import CHART, KUSTOMIZE, Manifests, Object, Pod, helm, key_pair, kustomize, overlay, secret
from support import DEPLOY, REPOSITORY, TestCase, binary, eventually, pip_tool, run

# The oldest and newest schemas that kubernetes-validate has.
VERSIONS = ["1.25", "1.37"]
# It has none for these, and only warns.
CUSTOM_KINDS = {"ServiceMonitor", "PrometheusRule"}


def tenant(auth: str, name: str = "contoso", extra: str = "") -> str:
    return (
        f'[[tenant]]\nname = "{name}"\nid = "11111111-1111-1111-1111-111111111111"\n{extra}\n'
        f'[tenant.auth]\nclient_id = "22222222-2222-2222-2222-222222222222"\n{auth}\n'
    )


SECRET = 'method = "secret"\nsecret_file = "$CREDENTIALS_DIRECTORY/client-secret"'
WORKLOAD_IDENTITY = 'method = "workload_identity"'
CERTIFICATE = (
    'method = "certificate"\n'
    'certificate_file = "$CREDENTIALS_DIRECTORY/tls.crt"\n'
    'key_file = "$CREDENTIALS_DIRECTORY/tls.key"'
)
MINIMAL: Object = {
    "image": {"repository": "registry.example/rollwatch"},
    "config": tenant(SECRET),
    "existingSecret": "rollwatch-credentials",
}


def everything() -> Object:
    return {
        "image": {
            "repository": "registry.example/rollwatch",
            "digest": "sha256:" + "0" * 64,
            "pullSecrets": [{"name": "registry"}],
        },
        "config": 'poll_interval = "5m"\n[http]\nca_file = "ca.pem"\n' + tenant(CERTIFICATE),
        "configFiles": {"ca.pem": key_pair()["tls.crt"]},
        "existingSecret": "rollwatch-credentials",
        "workloadIdentity": {"enabled": True},
        "server": {"address": "[::]", "port": 8443, "tokenSecret": "rollwatch-token", "tlsSecret": "rollwatch-tls"},
        "replicas": 2,
        "persistence": {"storageClass": "disk"},
        "serviceAccount": {"name": "monitor", "annotations": {"team": "identity"}},
        "serviceMonitor": {
            "enabled": True,
            "labels": {"release": "prometheus"},
            "tlsConfig": {"ca": {"secret": {"name": "rollwatch-tls", "key": "tls.crt"}}},
        },
        "prometheusRule": {"enabled": True, "labels": {"release": "prometheus"}},
        "dashboard": {"enabled": True, "annotations": {"grafana_folder": "Identity"}},
        "networkPolicy": {"enabled": True, "extraEgress": [{"ports": [{"port": 9093}]}]},
        "env": [{"name": "NO_PROXY", "value": "localhost"}],
        "podLabels": {"team": "identity"},
        "podAnnotations": {"team": "identity"},
        "nodeSelector": {"kubernetes.io/os": "linux"},
        "tolerations": [{"key": "dedicated", "operator": "Exists"}],
        "priorityClassName": "monitoring",
    }


def documented(heading: str, language: str) -> str:
    """The first block of that language after a heading of the Kubernetes page."""
    section = (REPOSITORY / "docs/kubernetes.md").read_text().split(f"\n## {heading}\n")[1]
    return section.split(f"```{language}\n")[1].split("```")[0]


@functools.cache
def deployments() -> dict[str, Manifests]:
    ephemeral = {
        "persistence": {"enabled": False},
        "networkPolicy": {"enabled": True, "from": []},
        "podSecurityContext": {"runAsUser": 1000, "runAsGroup": 1000, "fsGroup": 1000},
    }
    return {
        "chart, minimal": helm(MINIMAL),
        "chart, everything": helm(everything(), name="emea"),
        "chart, no volume, longest name": helm(MINIMAL | ephemeral, name="a" * 53),
        "chart, as documented": helm(yaml.safe_load(documented("Helm", "yaml"))),
        "base": kustomize(KUSTOMIZE / "base"),
        "overlay, as documented": overlay(documented("Kustomize", "yaml"), documented("Kustomize", "toml")),
    }


def for_each_deployment(check: Callable[["Deployments", Manifests], None]) -> Callable[["Deployments"], None]:
    def test(self: "Deployments") -> None:
        for name, manifests in deployments().items():
            with self.subTest(name):
                check(self, manifests)

    return test


def validate_schemas(text: str, version: str) -> str:
    return run(pip_tool("kubernetes-validate"), "--strict", "--kubernetes-version", version, "-", stdin=text)


class Deployments(TestCase):
    def assert_selects(self, selector: dict[str, str], target: Object) -> None:
        self.assertTrue(selector, "an empty selector takes everything")
        self.assertLessEqual(selector.items(), target["metadata"]["labels"].items())

    @for_each_deployment
    def test_matches_the_kubernetes_schemas(self, manifests: Manifests) -> None:
        built_in = [item for item in manifests.objects if item["kind"] not in CUSTOM_KINDS]
        for version in VERSIONS:
            self.assertEqual(validate_schemas(manifests.text, version).count(" passed for "), len(built_in))

    def test_a_misspelt_key_would_not_match_them(self) -> None:
        with self.assertRaisesRegex(AssertionError, "readinesProbe"):
            validate_schemas(deployments()["base"].text.replace("readinessProbe", "readinesProbe"), VERSIONS[-1])

    @for_each_deployment
    def test_configuration_is_valid_among_the_mounted_files(self, manifests: Manifests) -> None:
        pod = Pod(manifests, self.directory())
        self.assertEqual(pod.args[0], "run")
        run(binary(), "validate", *pod.args[1:], env=pod.env)

    @for_each_deployment
    def test_selectors_and_names_find_their_targets(self, manifests: Manifests) -> None:
        workload, service = manifests.one("StatefulSet"), manifests.one("Service")
        self.assertLessEqual(len(workload["metadata"]["name"]), 52)
        self.assertEqual(workload["spec"]["serviceName"], service["metadata"]["name"])
        manifests.one("ServiceAccount", manifests.pod["spec"]["serviceAccountName"])
        self.assert_selects(workload["spec"]["selector"]["matchLabels"], manifests.pod)
        self.assert_selects(service["spec"]["selector"], manifests.pod)
        [apart] = manifests.pod["spec"]["affinity"]["podAntiAffinity"].values()
        self.assert_selects(apart[0]["podAffinityTerm"]["labelSelector"]["matchLabels"], manifests.pod)
        for budget in manifests.all("PodDisruptionBudget"):
            self.assert_selects(budget["spec"]["selector"]["matchLabels"], manifests.pod)
        for policy in manifests.all("NetworkPolicy"):
            self.assert_selects(policy["spec"]["podSelector"]["matchLabels"], manifests.pod)
        for monitor in manifests.all("ServiceMonitor"):
            self.assert_selects(monitor["spec"]["selector"]["matchLabels"], service)
            self.assertEqual(service["metadata"]["labels"][monitor["spec"]["jobLabel"]], "rollwatch")

    @for_each_deployment
    def test_ports_schemes_and_paths_agree(self, manifests: Manifests) -> None:
        config = configuration(manifests)
        scheme = "https" if "certificate_file" in config.get("server", {}) else "http"
        [port] = manifests.container["ports"]
        [service_port] = manifests.one("Service")["spec"]["ports"]
        self.assertIn(config["listen"], [f"{address}:{port['containerPort']}" for address in ("0.0.0.0", "[::]")])
        self.assertEqual(service_port["targetPort"], port["name"])
        # A headless Service translates no ports.
        self.assertEqual(service_port["port"], port["containerPort"])
        for name, path in [("livenessProbe", "/healthz"), ("readinessProbe", "/readyz")]:
            probe = {"scheme": "HTTP"} | manifests.container[name]["httpGet"]
            self.assertEqual(probe, {"path": path, "port": port["name"], "scheme": scheme.upper()})
        for monitor in manifests.all("ServiceMonitor"):
            [endpoint] = monitor["spec"]["endpoints"]
            self.assertEqual(endpoint["port"], service_port["name"])
            self.assertEqual(endpoint["path"], "/metrics")
            self.assertEqual(endpoint.get("scheme", "http"), scheme)
            self.assertEqual("authorization" in endpoint, "token_file" in config.get("server", {}))
        for policy in manifests.all("NetworkPolicy"):
            for rule in policy["spec"].get("ingress", []):
                self.assertTrue(rule["from"], "an empty list admits everyone")
                self.assertEqual([allowed["port"] for allowed in rule["ports"]], [port["name"]])

    @for_each_deployment
    def test_only_the_store_is_writable_and_every_mount_can_update(self, manifests: Manifests) -> None:
        mounts = manifests.container["volumeMounts"]
        claims = manifests.one("StatefulSet")["spec"].get("volumeClaimTemplates", [])
        volumes = [claim["metadata"] for claim in claims] + manifests.pod["spec"]["volumes"]
        self.assertCountEqual([mount["name"] for mount in mounts], [volume["name"] for volume in volumes])
        writable = [mount["mountPath"] for mount in mounts if not mount.get("readOnly")]
        self.assertEqual(writable, [configuration(manifests)["state_dir"]])
        self.assertEqual([mount for mount in mounts if "subPath" in mount], [])

    @for_each_deployment
    def test_pod_is_restricted_and_bounded(self, manifests: Manifests) -> None:
        spec = manifests.pod["spec"]
        self.assertEqual(spec.keys() & {"hostNetwork", "hostPID", "hostIPC", "initContainers"}, set())
        self.assertIs(spec["automountServiceAccountToken"], False)
        self.assertIs(spec["securityContext"]["runAsNonRoot"], True)
        self.assertNotEqual(spec["securityContext"]["runAsUser"], 0)
        self.assertEqual(spec["securityContext"]["seccompProfile"], {"type": "RuntimeDefault"})
        self.assertEqual(
            manifests.container["securityContext"],
            {"allowPrivilegeEscalation": False, "readOnlyRootFilesystem": True, "capabilities": {"drop": ["ALL"]}},
        )
        for volume in spec["volumes"]:
            self.assertLessEqual(volume.keys(), {"name", "configMap", "secret", "projected", "emptyDir"})
        self.assertEqual(manifests.container["resources"]["requests"].keys(), {"cpu", "memory"})
        self.assertIn("memory", manifests.container["resources"]["limits"])

    def test_options_add_their_objects(self) -> None:
        always = ["ConfigMap", "Service", "ServiceAccount", "StatefulSet"]
        components = ["NetworkPolicy", "ServiceMonitor"]
        for name, more in {
            "base": [],
            "overlay, as documented": components,
            "chart, minimal": [],
            "chart, everything": [*components, "ConfigMap", "PodDisruptionBudget", "PrometheusRule"],
        }.items():
            with self.subTest(name):
                self.assertCountEqual([item["kind"] for item in deployments()[name].objects], always + more)


def configuration(manifests: Manifests) -> Object:
    [name] = [volume["configMap"]["name"] for volume in manifests.pod["spec"]["volumes"] if "configMap" in volume]
    return tomllib.loads(manifests.one("ConfigMap", name)["data"]["config.toml"])


class Chart(TestCase):
    def test_lints(self) -> None:
        for values in (MINIMAL, everything()):
            self.assertEqual(helm_python.lint(CHART, values, strict=True)["errors"], [])

    def test_is_for_this_version_of_the_program(self) -> None:
        version = tomllib.loads((REPOSITORY / "Cargo.toml").read_text())["package"]["version"]
        self.assertEqual(deployments()["chart, minimal"].container["image"], f"registry.example/rollwatch:{version}")

    def test_refuses_values_that_cannot_work(self) -> None:
        mistakes: list[tuple[Object, str]] = [
            ({"image": {}}, "image.repository is required"),
            ({"config": ""}, "config is required"),
            ({"config": 'listen = "127.0.0.1:1"\n' + tenant(SECRET)}, "remove `listen`"),
            ({"config": tenant(SECRET) + "[server]\n"}, "remove `[server]`"),
            ({"configFiles": {"config.toml": ""}}, "config.toml"),
            ({"replicaCount": 2}, "replicaCount"),
            ({"server": {"port": 443}}, "port"),
        ]
        for values, message in mistakes:
            with self.subTest(message), self.assertRaisesRegex(helm_python.HelmError, re.escape(message)):
                helm(MINIMAL | values)

    def test_releases_in_one_namespace_keep_apart(self) -> None:
        first, second = (helm(everything() | {"serviceAccount": {}}, name) for name in ("emea", "apac"))
        names = [(item["kind"], item["metadata"]["name"]) for item in first.objects + second.objects]
        self.assertCountEqual(names, set(names))
        selector = first.one("Service")["spec"]["selector"]
        self.assertFalse(selector.items() <= second.pod["metadata"]["labels"].items())


class RulesAndDashboard(TestCase):
    def assert_from_the_sources(self, manifests: Manifests) -> None:
        rules = yaml.safe_load((DEPLOY / "prometheus/rollwatch.rules.yml").read_text())
        self.assertEqual(manifests.one("PrometheusRule")["spec"], rules)
        dashboard = manifests.one("ConfigMap", "rollwatch-dashboard")
        self.assertEqual(dashboard["metadata"]["labels"]["grafana_dashboard"], "1")
        source = json.loads((DEPLOY / "grafana/rollwatch.json").read_text())
        self.assertEqual(json.loads(dashboard["data"]["rollwatch.json"]), source)

    def test_chart(self) -> None:
        self.assert_from_the_sources(helm(everything()))

    def test_packaged_chart_which_cannot_hold_links(self) -> None:
        archive = helm_python.package(CHART, destination=self.directory())
        self.assert_from_the_sources(helm(everything(), chart=Path(archive)))

    def test_script_for_kustomize(self) -> None:
        self.assert_from_the_sources(Manifests(run(KUSTOMIZE / "rules-and-dashboard.sh")))


class Running(TestCase):
    """The daemon as a process, with the chart's arguments, environment and files, against a stand-in for Entra."""

    def start_standin(self) -> str:
        directory = self.directory()
        for name, text in (key_pair() | {"secret": Pod.SERVICE_ACCOUNT_TOKEN, "issuer": "urn:test"}).items():
            (directory / name).write_text(text)
        self.start(sys.executable, REPOSITORY / "tests/packaging/standin.py", directory)
        eventually((directory / "port").exists, "the stand-in listens")
        return f"https://localhost:{(directory / 'port').read_text()}"

    def test_answers_probes_and_scrapes_and_follows_its_configmap(self) -> None:
        entra = self.start_standin()
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]

        def render(name: str) -> Manifests:
            values = everything() | {"log": {"level": "error"}}
            values["server"] |= {"address": "127.0.0.1", "port": port}
            urls = f'login_url = "{entra}"\ngraph_url = "{entra}"'
            values["config"] = '[http]\nca_file = "ca.pem"\n' + tenant(WORKLOAD_IDENTITY, name, urls)
            return helm(values)

        context = ssl.create_default_context(cadata=key_pair()["tls.crt"])
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        )

        def get(target: Object, token: str | None = None) -> str | None:
            url = f"{target['scheme'].lower()}://localhost:{port}{target['path']}"
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            try:
                with opener.open(urllib.request.Request(url, headers=headers), timeout=5) as reply:
                    return str(reply.read().decode())
            except OSError:
                return None

        manifests = render("before")
        pod = Pod(manifests, self.directory())
        self.start(binary(), *pod.args, env=pod.env)
        eventually(lambda: get(manifests.container["readinessProbe"]["httpGet"]) is not None, "it is ready")
        self.assertIsNotNone(get(manifests.container["livenessProbe"]["httpGet"]))

        [endpoint] = manifests.one("ServiceMonitor")["spec"]["endpoints"]
        credentials = endpoint["authorization"]["credentials"]
        token = secret(credentials["name"])[credentials["key"]]
        self.assertIsNone(get(endpoint))
        self.assertIn('rollwatch_tenant_up{tenant="before"} 1', get(endpoint, token) or "")

        pod.update(render("after"))
        eventually(lambda: 'rollwatch_tenant_up{tenant="after"} 1' in (get(endpoint, token) or ""), "it has reloaded")
