"""Each security mode and log-in, and each way in which a server falls short of the file."""

import logging

import pytest
from asyncua import Client, ua
from cryptography.hazmat.primitives import serialization

from pumpwarden.field.opcua.certificates import fingerprint, read_certificate, read_identity
from tests.opcua.parts import FLOW, PASSWORD, SPEED, Cable, Policy, secured
from tests.support.commands import until

ENCRYPTED, SIGNED = Policy.Basic256Sha256_SignAndEncrypt, Policy.Basic256Sha256_Sign
USER = {"username": "agent", "password": {"env": "PLC_PASSWORD"}}


@pytest.fixture(autouse=True)
def _password(monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)


def user_certificate(pki, name="user"):
    return {"user_certificate": str(pki / f"{name}.der"), "user_private_key": str(pki / f"{name}.key")}


@pytest.mark.parametrize("login", ["anonymous", "username", "certificate"])
@pytest.mark.parametrize("security", ["sign", "sign_and_encrypt"])
async def test_each_mode_and_log_in_reads_and_writes(plc, connect, pki, security, login, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.CRITICAL, "asyncua.server")
    caplog.handler.setLevel(logging.DEBUG)
    keys, token = {
        "anonymous": ({}, ua.AnonymousIdentityToken),
        "username": (USER, ua.UserNameIdentityToken),
        "certificate": (user_certificate(pki), ua.X509IdentityToken),
    }[login]
    await plc.start(Policy.NoSecurity, SIGNED, ENCRYPTED, tokens=[token])
    async with Cable(plc.port) as cable:
        field = connect(url=cable.url, **secured(pki, security, **keys))
        assert (await field.read())[FLOW] == (229, "good"), field.outages
        await field.put(SPEED, 42)
        await field.close()
    assert (plc.value(SPEED).Value, plc.sessions) == (42, [])
    assert (FLOW.encode() in cable.sent) == (security == "sign")
    assert PASSWORD not in cable.sent.decode("latin-1") + caplog.text
    ((name, password, shown),) = plc.logins
    assert (name, password) == (("agent", PASSWORD) if login == "username" else (None, None))
    assert (shown == (pki / "user.der").read_bytes()) == (login == "certificate")


@pytest.mark.parametrize("stated", [None, "Aes128_Sha256_RsaOaep", "Basic256Sha256"])
async def test_the_policy_is_the_stated_one_or_else_the_best(plc, connect, pki, stated):
    await plc.start(
        ENCRYPTED, Policy.Aes128Sha256RsaOaep_SignAndEncrypt, Policy.Aes256Sha256RsaPss_SignAndEncrypt
    )
    await connect(**secured(pki, security_policy=stated)).shows(FLOW, 229)
    (client,) = [each for each in plc.server.bserver.clients if each.processor.session]
    assert client.processor._connection.security_policy.URI.endswith(stated or "Aes256_Sha256_RsaPss")


@pytest.mark.parametrize(
    ("offered", "security", "named"),
    [
        (Policy.NoSecurity, "sign", "only none"),
        (Policy.NoSecurity, "sign_and_encrypt", "only none"),
        (SIGNED, "sign_and_encrypt", "only sign (Basic256Sha256)"),
        (Policy.Basic128Rsa15_SignAndEncrypt, "sign_and_encrypt", "only sign_and_encrypt (Basic128Rsa15)"),
    ],
)
async def test_a_server_that_offers_only_something_weaker_is_refused(
    plc, connect, pki, offered, security, named
):
    await plc.start(offered)
    assert named in await connect(**secured(pki, security, **USER)).outage()
    assert plc.logins == []


async def test_a_server_with_another_certificate_is_refused(plc, connect, pki):
    await plc.start(Policy.NoSecurity, ENCRYPTED, identity="stranger")
    cause = await connect(**secured(pki, **USER)).outage()
    assert f"{fingerprint(read_certificate(pki / 'stranger.der'))}) is not the trusted one" in cause
    assert plc.logins == []


async def test_showing_the_trusted_certificate_without_its_key_is_not_enough(plc, connect, pki):
    await plc.start(ENCRYPTED, identity="stranger")
    for endpoint in plc.server.iserver.endpoints:
        endpoint.ServerCertificate = (pki / "server.der").read_bytes()
    assert await connect(**secured(pki, connect_timeout_s=0.5, **USER)).outage()
    assert plc.logins == []


async def test_a_password_goes_in_clear_only_where_the_file_says_so(plc, connect, pki):
    await plc.start(Policy.NoSecurity, SIGNED)
    for endpoint in plc.server.iserver.endpoints:
        for token in endpoint.UserIdentityTokens:
            token.SecurityPolicyUri = "http://opcfoundation.org/UA/SecurityPolicy#None"
    async with Cable(plc.port) as cable:
        field = connect(url=cable.url, **secured(pki, "sign", **USER))
        assert "asks for the password in clear" in await field.outage()
        await field.close()
        assert (PASSWORD.encode() in cable.sent, plc.sessions) == (False, [])
    await connect(**secured(pki, "sign", allow_clear_password=True, **USER)).shows(FLOW, 229)
    await connect(allow_clear_password=True, **USER).shows(FLOW, 229)


async def test_each_refusal_names_its_cause_and_leaves_no_session(plc, connect, pki, monkeypatch, tmp_path):
    await plc.start(ENCRYPTED, tokens=[ua.UserNameIdentityToken, ua.X509IdentityToken])
    monkeypatch.setenv("WRONG", "not-the-password")
    locked = read_identity(pki / "agent.der", pki / "agent.key").key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"x"),
    )
    (tmp_path / "locked.key").write_bytes(locked)
    for keys, cause in (
        ({}, "takes no anonymous log-in, only user_certificate or username"),
        (USER | {"password": {"env": "WRONG"}}, "refused the log-in"),
        (user_certificate(pki, "stranger"), "refused the log-in"),
        (USER | {"own": "stranger"}, "does not accept the agent's certificate"),
        (USER | {"password": {"env": "NOT_SET"}}, "NOT_SET is not set"),
        ({"certificate": str(tmp_path / "gone.der")}, "gone.der: no such file"),
        ({"server_certificate": str(pki / "server.key")}, "server.key: this is no certificate"),
        ({"private_key": str(pki / "user.key")}, "user.key: this is not the key of"),
        ({"private_key": str(pki / "agent.der")}, "this is no RSA private key"),
        ({"private_key": str(tmp_path / "locked.key")}, "has a pass phrase"),
    ):
        field = connect(**secured(pki, **keys))
        outage = await field.outage()
        await field.close()
        assert cause in outage
        assert "not-the-password" not in outage
    await until(lambda: not plc.sessions)


async def test_the_secure_channel_is_renewed_without_an_outage(plc, connect, pki, monkeypatch):
    renewals, opened = [], Client.open_secure_channel

    async def renewed_often(client, renew=False):
        """The client is told that its token is about to expire. The server would keep it for an hour."""
        client.secure_channel_timeout = 3_600_000
        await opened(client, renew)
        client.secure_channel_timeout = 200
        renewals.append(renew)

    monkeypatch.setattr(Client, "open_secure_channel", renewed_often)
    await plc.start(ENCRYPTED)
    field = connect(**secured(pki))
    await field.until(lambda _: sum(renewals) >= 2)
    assert ((await field.read())[FLOW], len(plc.logins)) == ((229, "good"), 1)
