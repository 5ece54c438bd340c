"""The systemd unit and the container files, as far as they can be tried without systemd or an engine."""

import json
import os
import pwd
import re
import shlex
import shutil
import socket
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.support.commands import wait_for
from tests.support.needs import ROOT, free_port, program

BIN, FOLDER = Path(sys.executable).parent, ROOT / "deploy/compose"
UNIT = (ROOT / "deploy/systemd/pumpwarden.service").read_text()
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", "")
SERVICES = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False)


def analyze(folder, *arguments):
    (folder / "pumpwarden.service").write_text(UNIT.replace("/opt/pumpwarden/bin", str(BIN)))
    return run(program("systemd-analyze", "systemd"), *arguments, folder / "pumpwarden.service")


@pytest.mark.slow
def test_systemd_accepts_every_line_of_the_unit(tmp_path):
    result = analyze(tmp_path, "verify")
    assert (result.returncode, "pumpwarden" in result.stdout + result.stderr) == (0, False), result.stderr


@pytest.mark.slow
def test_the_unit_is_exposed_no_more_than_the_manual_says(tmp_path):
    stated = re.search(r"exposure of (\d)\.(\d)", (ROOT / "docs/deploy.md").read_text())
    result = analyze(tmp_path, "security", "--offline=true", f"--threshold={stated[1]}{stated[2]}")
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_units_command_runs_two_stations_and_reports_ready(start, tmp_path):
    start("sim", "--port", 0, "--write-station", "a.yaml").printed("(Simulating)")
    (tmp_path / "b.yaml").write_text((tmp_path / "a.yaml").read_text().replace("town-35k", "second"))
    command = re.search("^ExecStart=(.*)", UNIT, re.M)[1].replace("$STATIONS", "a.yaml b.yaml")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(60)
        env = dict(re.findall(r"^Environment=(\w+)=(.*)", UNIT.replace("/var/lib", str(tmp_path)), re.M))
        env |= {"NOTIFY_SOCKET": str(tmp_path / "notify")}
        agent = start(*shlex.split(command)[1:], "--port", 0, env=os.environ | env)
        assert systemd.recv(100) == b"READY=1"
        assert agent.stop() == 0
    assert {path.stem for path in tmp_path.glob("pumpwarden/*.sqlite")} == {"town-35k", "second"}


@pytest.mark.slow
def test_compose_follows_its_specification():
    result = run(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        FOLDER / "compose.yaml",
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def passwords(tmp_path):
    script = shutil.copy(FOLDER / "make-passwords", tmp_path)
    assert run(script).returncode == 0
    text = (tmp_path / ".env").read_text()
    assert (run(script).returncode, (tmp_path / ".env").read_text()) == (2, text)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    return dict(line.split("=") for line in text.splitlines())


@pytest.mark.slow
def test_no_password_has_a_default_and_no_port_leaves_the_computer(passwords):
    asked = set()
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert "." not in service.get("image", "").partition(":")[0]
        for source in (volume.partition(":")[0] for volume in service.get("volumes", [])):
            assert not source.startswith(".") or (FOLDER / source).exists()
        for name, value in service.get("environment", {}).items():
            if re.search("PASSWORD|TOKEN", name):
                asked.add(re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1])
    assert asked == set(passwords)
    assert len({value for value in passwords.values() if len(value) == 32}) == len(asked)


def test_grafana_is_given_what_its_provisioning_files_name():
    grafana, folder = SERVICES["grafana"], ROOT / "deploy/grafana/provisioning"
    assert set(re.findall(r"\$(\w+)", (folder / "datasources/pumpwarden.yaml").read_text())) <= set(
        grafana["environment"]
    )
    (provider,) = yaml.safe_load((folder / "dashboards/pumpwarden.yaml").read_text())["providers"]
    assert f"../grafana/dashboards:{provider['options']['path']}:ro" in grafana["volumes"]


def test_the_image_is_built_from_what_the_ignore_file_lets_in_and_is_not_root():
    copied = {name for line in re.findall("^COPY ([^-].*)", DOCKERFILE, re.M) for name in line.split()[:-1]}
    assert copied == set(re.findall("^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)
    assert re.findall(r"^USER (\d+)", DOCKERFILE, re.M) == re.findall(r"--uid (\d+)", DOCKERFILE) != ["0"]


def test_the_services_commands_work_together_on_loopback(cli, influx, passwords, start, tmp_path):
    """Names, ports and paths are replaced. InfluxDB is 1.x and asks for no password."""
    plant, page, broker, database = free_port(), free_port(), free_port(), influx.new_database()
    swaps = {
        "0.0.0.0": "127.0.0.1",
        "host: simulator": "host: 127.0.0.1",
        "host: mosquitto": "host: 127.0.0.1",
        "http://influxdb:8086": influx.url,
        "database: pumpwarden": f"database: {database}",
        "listener 1883": f"user {pwd.getpwuid(os.getuid()).pw_name}\nlistener {broker} 127.0.0.1",
        "$$": "$",
    }
    swaps |= {"5020": str(plant), "8080": str(page), "1883": str(broker)}
    swaps |= dict.fromkeys(
        ["/etc/pumpwarden", "/var/lib/pumpwarden", "/mosquitto/config", "/tmp"], str(tmp_path)
    )

    def here(text):
        return re.sub("|".join(map(re.escape, swaps)), lambda found: swaps[found[0]], text)

    assert cli("check", FOLDER / "station.yaml").code == 0
    for name in ("station.yaml", "mosquitto.conf"):
        (tmp_path / name).write_text(here((FOLDER / name).read_text()))
    path = os.pathsep.join(
        [str(BIN), str(Path(program("mosquitto", "mosquitto")).parent), os.environ["PATH"]]
    )
    start(*map(here, SERVICES["simulator"]["command"]))
    with ExitStack() as stack:
        for name in ("mosquitto", "agent"):
            service, log = SERVICES[name], stack.enter_context((tmp_path / f"{name}.log").open("w"))
            env = {key: passwords.get(key) or here(value) for key, value in service["environment"].items()}
            env |= {"PATH": path, "PUMPWARDEN_DATA_DIR": str(tmp_path)}
            command = [*service["entrypoint"], *map(here, service["command"])]
            stack.callback(
                stack.enter_context(subprocess.Popen(command, env=env, stdout=log, stderr=log)).kill
            )
        wait_for(lambda: influx.query(database, "SELECT in_control FROM station WHERE in_control = 1"))
        wait_for(lambda: "u'pumpwarden'" in (tmp_path / "mosquitto.log").read_text())
        _, _, probe = json.loads(re.search(r"^HEALTHCHECK .*?CMD (.*)", DOCKERFILE, re.M)[1])
        assert run(sys.executable, "-c", here(probe)).returncode == 0
        address = f"http://127.0.0.1:{page}/api/v1"
        with pytest.raises(urllib.error.HTTPError, match="401"):
            urllib.request.urlopen(f"{address}/stations", timeout=30)
        body = json.dumps({"name": "operator", "password": passwords["OPERATOR_PASSWORD"]}).encode()
        log_in = urllib.request.Request(f"{address}/login", body, {"Content-Type": "application/json"})
        with urllib.request.urlopen(log_in, timeout=30) as reply:
            assert json.load(reply)["role"] == "operator"
    assert run(sys.executable, "-c", here(probe)).returncode != 0
    logs = "".join(path.read_text() for path in tmp_path.glob("*.log"))
    assert not [name for name, password in passwords.items() if password in logs]
