import pytest

from pumpwarden.dispatch import outbox, sender
from tests.alarms.site import SECRET
from tests.support.inboxes import Mailbox, Webhook
from tests.support.mqtt import Mosquitto


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(sender, "FIRST_WAIT_S", 0.02)
    monkeypatch.setattr(sender, "LONGEST_WAIT_S", 0.1)
    monkeypatch.setattr(outbox, "SYNC_AGAIN_S", 0.05)


@pytest.fixture
def route(monkeypatch):
    """Makes a route's settings, with its URL in the environment."""
    names = (f"ROUTE_{number}" for number in range(99))

    def make(url, **settings):
        monkeypatch.setenv(name := next(names), url)
        return {"url": {"env": name}, **settings}

    return make


@pytest.fixture
def hook():
    with Webhook(SECRET) as server:
        yield server


@pytest.fixture
def other_hook():
    with Webhook(SECRET) as server:
        yield server


@pytest.fixture
def mailbox():
    with Mailbox(SECRET) as server:
        yield server


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server
