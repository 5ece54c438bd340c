import asyncio

import pytest
from asyncua import Server

from pumpwarden.field import link
from pumpwarden.field.opcua import session
from pumpwarden.field.opcua.certificates import der, make_identity
from tests.opcua.parts import Plc, Watched, wiring
from tests.support.busy import DEVICE_TIMEOUT_S


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    for name in ("agent", "server", "user", "stranger"):
        identity = make_identity(f"urn:test:{name}", "localhost", 2)
        (folder / f"{name}.der").write_bytes(der(identity.certificate))
        (folder / f"{name}.key").write_bytes(identity.key_pem)
    return folder


@pytest.fixture(scope="session")
def shelf(tmp_path_factory):
    """The standard nodes take seconds to build. From asyncua's cache, a server loads only those it uses."""
    path = tmp_path_factory.mktemp("nodes") / "standard"
    asyncio.run(Server().init(path))
    path.touch()
    return path


@pytest.fixture
async def plc(shelf, pki):
    server = Plc(shelf, pki)
    yield server
    await server.stop()


@pytest.fixture
async def connect(plc, monkeypatch):
    monkeypatch.setattr(link, "FIRST_BACK_OFF_S", 0.02)
    monkeypatch.setattr(session, "CLOSE_S", DEVICE_TIMEOUT_S)
    fields = []

    def make(signals=None, url=None, **keys):
        fields.append(Watched(wiring(url or plc.url, signals, **keys)))
        return fields[-1]

    yield make
    for field in fields:
        await field.close()
