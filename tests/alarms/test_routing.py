"""Who hears what, and the settings that say so."""

import pytest

from pumpwarden.alarms.book import AlarmBook, Condition
from pumpwarden.dispatch.messages import message_text
from pumpwarden.dispatch.routing import messages
from pumpwarden.errors import InputError
from tests.alarms.site import SECRET
from tests.support import stations
from tests.support.loops import START

URL, TRIP = {"url": {"env": "URL"}}, [Condition("pump_tripped", "P1")]
ROUTES = {
    "all": URL,
    "critical": URL | {"min_priority": "critical"},
    "sms": URL | {"min_priority": "high", "follow_ups": False, "language": "ru"},
    "chief": URL | {"escalations_only": True},
}
STATION = stations.station(notify={"routes": ROUTES, "mqtt": {"host": "127.0.0.1"}})


def story(*steps):
    """A step is a cycle's second and conditions, or an operator's action. Gives the payloads by channel."""
    book, heard = AlarmBook(STATION.file), {name: [] for name in STATION.file.notify.audiences}
    for first, *rest in steps:
        if isinstance(first, str):
            getattr(book, first)(book.alarms[0].id, "Anna", *rest)
        changes = book.take_changes() or book.update(first, START + first, *rest)
        for message in messages(STATION, changes):
            heard[message.channel].append(message.payload)
    return heard


def changes(heard):
    return {name: " ".join(payload["change"] for payload in payloads) for name, payloads in heard.items()}


def test_routes_choose_by_priority_and_escalation():
    heard = story((0, TRIP), (1800, TRIP), ("acknowledge",), (1900, []), (1905, []))
    assert changes(heard) == {
        "all": "raised escalated acknowledged cleared",
        "critical": "",
        "sms": "raised escalated",
        "chief": "escalated acknowledged cleared",
        "mqtt": "raised escalated acknowledged cleared",
    }
    assert message_text(heard["sms"][0]).body.startswith("P1: аварийное отключение.\nПрочитайте")
    assert [message_text(payload).title.partition(": ")[2] for payload in heard["all"]] == [
        "high alarm",
        "high alarm, NOT ANSWERED",
        "acknowledged",
        "cleared",
    ]
    assert message_text(heard["all"][2]).body.startswith("Acknowledged by Anna.")
    assert heard["all"][0]["id"] == heard["sms"][0]["id"] != heard["all"][1]["id"]


def test_a_shelved_alarm_stays_quiet_until_its_shelf_ends():
    heard = changes(
        story((0, TRIP), ("shelve", 1), (10, []), (20, []), (30, TRIP), (3000, TRIP), (3600, TRIP))
    )
    assert (heard["all"], heard["chief"], heard["mqtt"]) == (
        "raised unshelved",
        "",
        "raised shelved unshelved",
    )


@pytest.mark.parametrize(
    ("notify", "said"),
    [
        (f"tgram://{SECRET}", "expected routes or mqtt"),
        ({"routes": [f"tgram://{SECRET}"]}, "no URL or list belongs here"),
        ({"routes": {"duty": f"tgram://{SECRET}"}}, "no URL or list belongs here"),
        ({"routes": {"duty": {"url": f"tgram://{SECRET}"}}}, "a secret may not stand"),
        ({"routes": {"mqtt": URL}}, "kept for notify.mqtt"),
        ({"routes": {"duty": URL | {"min_priority": "hihg"}}}, "did you mean 'high'"),
        ({"mqtt": f"mqtt://me:{SECRET}@broker"}, "no URL or list belongs here"),
        ({"mqtt": {"host": f"mqtt://me:{SECRET}@broker"}}, "only a name or an address"),
        ({"mqtt": {"host": "broker:1883"}}, "only a name or an address"),
        ({"mqtt": {"host": "broker", "topic_prefix": "a/#"}}, "without \\+ or #"),
        ({"mqtt": {"host": "broker", "password": {"env": "P"}}}, "goes with username"),
        ({"mqtt": {"host": "broker", "ca_file": "ca.pem"}}, "without tls"),
    ],
)
def test_bad_settings_are_explained_and_not_quoted(notify, said):
    with pytest.raises(InputError, match=said) as refusal:
        stations.station(notify=notify)
    assert SECRET not in str(refusal.value)
