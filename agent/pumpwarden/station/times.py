"""Times as they are shown and exchanged, local days, and public holidays."""

from __future__ import annotations

from collections.abc import Container
from datetime import date, datetime, timedelta, tzinfo
from functools import cache

QUARTER_S, HOUR_S, DAY_S = 900.0, 3600.0, 86_400.0


def iso(time: float | None, zone: tzinfo) -> str | None:
    """ISO 8601 with the zone's offset."""
    return None if time is None else datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")


@cache
def public_holidays(country: str | None) -> Container[date]:
    """`country` is a code such as IT, or DE-BY for a region. Raises ValueError for one that is not known."""
    if country is None:
        return ()
    import holidays

    code, _, region = country.strip().upper().partition("-")
    try:
        return holidays.country_holidays(code, subdiv=region or None)
    except (NotImplementedError, TypeError):
        raise ValueError(
            f"no holidays are known for {country!r}; give an ISO 3166 code, such as IT or DE-BY"
        ) from None


def known_country(country: str) -> str:
    public_holidays(country)
    return country


def midnight(time: float, zone: tzinfo, days_later: int = 0) -> float:
    """The start of the local day that holds this time, or of a later one."""
    day = datetime.fromtimestamp(time, zone).date() + timedelta(days_later)
    return datetime(day.year, day.month, day.day, tzinfo=zone).timestamp()
