"""Users, roles and the guards around the page. Nothing here listens anywhere but on loopback."""

import io
import json
import os
import ssl
import subprocess

import pytest

from pumpwarden.errors import InputError
from pumpwarden.web import logins, server
from pumpwarden.web.access import Access
from pumpwarden.web.replies import Refusal
from pumpwarden.web.users import User, hash_password, hash_token, password_fits, read_users, write_users
from tests.support import stations
from tests.support.commands import wait_for
from tests.support.needs import program
from tests.web.site import Site, path, request

PASSWORD, OPERATOR, VIEWER = "correct horse battery", "pw_operator", "pw_viewer"
MODE, ADVISE = path("town-35k", "mode"), {"mode": "advise"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def people():
    anna = User("Anna", "operator", hash_password(PASSWORD), hash_token(OPERATOR))
    return {"Anna": anna, "Boris": User("Boris", "viewer", token=hash_token(VIEWER))}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("security"), [stations.data()], mode="advise") as running:
        yield running


@pytest.fixture
def users(tmp_path, people):
    write_users(tmp_path / "users.json", people)
    return tmp_path / "users.json"


@pytest.fixture
def site(plant, users, monkeypatch):
    monkeypatch.setattr(logins, "REREAD_S", 0.0)
    plant.serve(Access(users=users, allowed_hosts=["pumps.example.org"]))
    return plant


def log_in(site, name="Anna", password=PASSWORD, **options):
    return site.post("/api/v1/login", {"name": name, "password": password}, **options)


def cookie(reply):
    return {"Cookie": reply.headers["Set-Cookie"].partition(";")[0]}


@pytest.mark.parametrize(
    "host", ["0.0.0.0", "::", "192.0.2.1", "0", "pumps.example.org", "127.0.0.1.example.org"]
)
def test_another_address_is_refused_without_credentials(host):
    with pytest.raises(InputError, match="needs credentials"):
        Access(host)
    with pytest.raises(InputError, match="needs credentials"):
        Access(allowed_hosts=[host])


def test_run_refuses_before_it_serves(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(server, "serving", lambda *_: pytest.fail("it went on to listen"))
    write_users(tmp_path / "empty.json", {})
    for options, words in (
        (("--host", "0.0.0.0"), "needs credentials"),
        (("--host", ""), "one name or address"),
        (("--host", "0.0.0.0", "--users", tmp_path / "empty.json"), "holds no user"),
        (("--host", "0.0.0.0", "--users", tmp_path / "none.json"), "none.json"),
        (("--tls-cert", tmp_path / "empty.json"), "go together"),
        (("--tls-cert", tmp_path / "empty.json", "--tls-key", tmp_path / "empty.json"), "not a certificate"),
    ):
        result = cli("run", "town-35k", *options)
        assert (result.code, words in result.err, result.err.count("\n")) == (2, True, 1), result.err
    monkeypatch.setenv("PUMPWARDEN_HOST", "0.0.0.0")
    assert "needs credentials" in cli("run", "town-35k").err


def test_with_users_another_address_is_accepted_and_plain_http_is_noted(users):
    assert Access("0.0.0.0", users).in_the_clear
    assert not Access("::1").in_the_clear


def test_only_the_health_check_and_the_empty_page_are_open(site):
    assert [site.get(target).status for target in ("/healthz", "/", "/static/app.js")] == [200] * 3
    closed = [path("town-35k", part) for part in ("chart", "regimes", "trends", "journal")]
    for target in ("/metrics", "/api/v1/stations", path("town-35k"), path("nowhere"), *closed):
        assert site.get(target).status == site.get(target, headers=bearer("pw_wrong")).status == 401
    assert site.post(MODE, ADVISE | {"by": "Anna"}).status == 401


def test_a_viewer_only_looks_and_an_operator_acts_in_their_own_name(site):
    assert site.get("/metrics", headers=bearer(VIEWER)).status == 200
    assert site.post(MODE, {"mode": "monitor"}, headers=bearer(VIEWER)).status == 403
    assert site.runners[0].cycle.mode == "advise"
    assert site.post(MODE, ADVISE | {"by": "Somebody else"}, headers=bearer(OPERATOR)).json["by"] == "Anna"
    done, refused = site.audit()[:2]
    assert done["message"] == "Anna set the mode to advise"
    assert refused["message"].startswith("Boris was refused")


@pytest.mark.slow
def test_a_session_runs_from_log_in_to_log_out_and_no_secret_is_recorded(site, caplog):
    caplog.set_level("INFO")
    assert log_in(site, name=PASSWORD).status == log_in(site, "Boris", "").status == 401
    reply = log_in(site)
    assert {"HttpOnly", "SameSite=Strict"} <= set(reply.headers["Set-Cookie"].split("; "))
    assert site.post(MODE, ADVISE, headers=cookie(reply)).status == 200
    site.post("/api/v1/logout", {}, headers=cookie(reply))
    assert site.get("/api/v1/stations", headers=cookie(reply)).status == 401
    assert [(entry["action"], entry["by"]) for entry in site.audit()[4::-1]] == [
        ("login_failed", "?"),
        ("login_failed", "Boris"),
        ("login", "Anna"),
        ("mode", "Anna"),
        ("logout", "Anna"),
    ]
    assert PASSWORD not in caplog.text + str(site.audit())


def test_edits_of_the_users_file_take_effect_and_damage_opens_nothing(site, users, people):
    session = cookie(log_in(site))
    users.write_text("{")
    assert [site.get("/metrics", headers=headers).status for headers in (session, {})] == [200, 401]
    write_users(users, {"Anna": people["Anna"]._replace(role="viewer")})
    assert site.post(MODE, ADVISE, headers=session).status == 403
    assert site.get("/metrics", headers=bearer(VIEWER)).status == 401
    write_users(users, {"Anna": people["Anna"]._replace(password=None)})
    assert site.get("/metrics", headers=session).status == 401
    write_users(users, {})
    assert site.get("/metrics").status == 401


@pytest.mark.slow
def test_log_in_attempts_are_limited(site):
    assert [log_in(site, password="wrong").status for _ in range(5)] == [401] * 5
    reply = log_in(site)
    assert (reply.status, int(reply.headers["Retry-After"]) > 0) == (429, True)
    assert site.get("/metrics", headers=bearer(OPERATOR)).status == 200


def test_the_limit_is_per_address_and_lapses():
    now = [0.0]
    attempts = logins.Attempts(lambda: now[0])
    for at in range(logins.ATTEMPTS_PER_ADDRESS):
        attempts.count("first", f"name {at}")
    with pytest.raises(Refusal, match="wait 300 s"):
        attempts.count("first", "Anna")
    for now[0] in range(30):
        attempts.count("second", "Anna")
        attempts.succeeded("second", "Anna")
    now[0] = logins.ATTEMPTS_S
    attempts.count("first", "Anna")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({"Host": "other.example"}, 421),
        ({"Host": "localhost.other.example"}, 421),
        ({"Host": "other.example", "Origin": "http://other.example", "Sec-Fetch-Site": "same-origin"}, 421),
        ({"Host": "Pumps.example.org:8443", "Origin": "https://Pumps.example.org:8443"}, 200),
        ({"Host": "[::1]:8080"}, 200),
    ],
)
def test_cross_site_requests_and_foreign_hosts_are_refused(site, headers, status):
    before = len(site.audit())
    assert site.post(MODE, ADVISE, headers=bearer(OPERATOR) | headers).status == status
    assert len(site.audit()) - before == (status == 200)


def test_an_agent_with_no_users_has_the_same_guards(plant):
    plant.serve(Access())
    assert plant.get("/api/v1/stations", headers={"Host": "other.example"}).status == 421
    assert plant.post(MODE, ADVISE | {"by": "A"}, headers={"Origin": "http://other.example"}).status == 403
    for target in ("/", "/missing"):
        policy = plant.get(target).headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy


@pytest.mark.slow
def test_the_users_command_keeps_only_hashes(cli, tmp_path, monkeypatch):
    file = tmp_path / "users.json"
    monkeypatch.setenv("PUMPWARDEN_USERS", str(file))
    monkeypatch.setattr("sys.stdin", io.StringIO(f"short\n{PASSWORD}\r\n"))
    assert "--password-stdin" in cli("users", "add", "Анна").err
    assert "10 to 200" in cli("users", "add", "Анна", "--password-stdin").err
    assert cli("users", "add", "Анна", "--role", "operator", "--password-stdin").code == 0
    assert file.stat().st_mode & 0o777 == 0o600
    file.chmod(0o640)
    token = cli("users", "token", "prometheus").out.strip()
    users = read_users(file)
    assert password_fits(users["Анна"], PASSWORD)
    assert users["prometheus"] == User("prometheus", "viewer", None, hash_token(token))
    assert (token in file.read_text(), PASSWORD in file.read_text()) == (False, False)
    assert file.stat().st_mode & 0o777 == 0o640
    assert "did you mean 'prometheus'" in cli("users", "remove", "promethus").err
    assert cli("users", "remove", "prometheus").code == 0
    assert cli("users", "list", "--json").json == {
        "users": [{"name": "Анна", "role": "operator", "has": ["password"]}]
    }
    file.write_text(json.dumps({"users": {"Anna": {"role": "operator", "password": PASSWORD}}}))
    error = cli("users", "list").err
    assert ("is not a hash" in error, PASSWORD in error) == (True, False)


def test_run_serves_https_as_its_environment_says(start, users, tmp_path):
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=pumps"
    options += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(
        [program("openssl", "openssl"), *options.split()], cwd=tmp_path, check=True, capture_output=True
    )
    start("sim", "--port", 0, "--write-station", "wired.yaml").printed("(Simulating)")
    variables = {
        "USERS": users.name,
        "TLS_CERT": "cert.pem",
        "TLS_KEY": "key.pem",
        "ALLOWED_HOSTS": "a.test,b.test",
    }
    env = os.environ | {f"PUMPWARDEN_{name}": value for name, value in variables.items()}
    agent = start("run", "wired.yaml", "--port", 0, env=env)
    tls = ssl.create_default_context(cafile=tmp_path / "cert.pem")

    def call(method, target, body=None, **headers):
        return request(agent.address, method, target, body, headers, tls)

    assert agent.address.startswith("https://127.0.0.1:")
    reply = call("POST", "/api/v1/login", {"name": "Anna", "password": PASSWORD})
    assert "Secure" in reply.headers["Set-Cookie"].split("; ")
    assert wait_for(lambda: call("GET", path("town-35k"), **cookie(reply)).json["flow_m3h"]) > 100
    assert call("GET", path("town-35k"), Host="b.test", **bearer(VIEWER)).json["demo"] is None
    assert call("POST", path("town-35k", "demo", "cut"), {}, **bearer(OPERATOR)).status == 404
    assert agent.stop() == 0
    assert PASSWORD not in agent.output


def test_the_fleet_needs_a_log_in_and_only_an_operator_answers_its_alarms(site):
    assert [site.get(f"/api/v1/{route}").status for route in ("fleet", "fleet.csv")] == [401, 401]
    assert site.get("/api/v1/fleet.csv", headers=bearer(VIEWER)).status == 200
    tries = [
        ({}, "no_link"),
        (bearer(VIEWER), "no_link"),
        (bearer(OPERATOR), "low_head"),
        (bearer(OPERATOR), "no_link"),
    ]
    answers = [
        site.post("/api/v1/fleet/acknowledge", {"code": code}, headers=headers) for headers, code in tries
    ]
    assert [answer.status for answer in answers] == [401, 403, 400, 200]
    (refused,) = [entry for entry in site.audit() if entry["action"] == "acknowledge"]
    assert "was refused: a viewer may only look" in refused["message"]
