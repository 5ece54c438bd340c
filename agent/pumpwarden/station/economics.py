"""The station file's prices: the contract, where day-ahead prices come from, and what savings are set against."""

from __future__ import annotations

import re
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from pumpwarden.station.base import FaultAt, FilePath, NonNegative, Number, Positive, Secret, Section

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]
_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _minute_of_day(value: Any) -> int:
    match = re.fullmatch(r"(\d{1,2})(?::([0-5]\d))?", str(value).strip())
    minute = 60 * int(match[1]) + int(match[2] or 0) if match else -1
    if not 0 <= minute <= 1440 or minute % 15:
        raise ValueError(f"{value!r} is no time of day; write a quarter-hour, such as 22:00 or 06:30")
    return minute


Minute = Annotated[int, BeforeValidator(_minute_of_day, json_schema_input_type=str | int)]


def within_hours(moment: datetime, start: int, end: int) -> bool:
    """`start` and `end` are minutes of the day. With `end` before `start`, they run through midnight."""
    minute = 60 * moment.hour + moment.minute
    return start <= minute < end if start < end else not end <= minute < start


class Zone(Section):
    """A time-of-use zone, in the station's local time. Days and months are those of each moment."""

    start: Minute = 0
    end: Minute = Field(1440, description="Before `start`, it runs through midnight")
    days: Annotated[tuple[Day, ...], Field(min_length=1)] | None = None
    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)] | None = None
    price_per_kwh: Number | None = None
    surcharge_per_kwh: Number | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.price_per_kwh is None and self.surcharge_per_kwh is None:
            raise ValueError("give price_per_kwh or surcharge_per_kwh")
        if self.start == self.end:
            raise FaultAt(("end",), "it equals start; leave both out for the whole day")
        return self

    def holds(self, moment: datetime, holiday: bool) -> bool:
        inside, days = within_hours(moment, self.start, self.end), self.days or _WEEK
        on_the_day = _WEEK[moment.weekday()] in days or (holiday and "holiday" in days)
        return inside and on_the_day and (self.months is None or moment.month in self.months)


class DayAhead(Section):
    """With neither a file nor a URL, prices are posted to the API."""

    file: FilePath | None = None
    url: str | None = None
    token: Secret | None = Field(None, description="Sent to the URL as a bearer token")
    column: str | None = Field(None, description="Where the table has several prices")
    every_minutes: Annotated[Number, Field(ge=1, le=1440)] = 30.0

    @field_validator("url")
    @classmethod
    def _plain_http(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", url):
            raise ValueError("write http:// or https://, a host and a path; a password goes into token")
        return url

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.url:
            raise FaultAt(("url",), "give a file or a URL, not both")
        if self.token and not self.url:
            raise FaultAt(("token",), "it is used only with url; add that or remove it")
        return self


class Economics(Section):
    price_per_kwh: NonNegative | None = Field(None, description="Outside any zone")
    currency: str = ""
    zones: Annotated[tuple[Zone, ...], Field(max_length=200)] = Field(
        (), description="The first that fits holds"
    )
    day_ahead: DayAhead | None = Field(
        None, description="Its prices replace price_per_kwh, and the zones' too"
    )
    surcharge_per_kwh: Number = Field(0.0, description="Network charges and levies, on top")
    tax_pct: Annotated[Number, Field(ge=0, le=200)] = 0.0
    demand_charge_per_kw: NonNegative = Field(0.0, description="Each month, on its highest quarter-hour")
    baseline_head_m: Positive | None = Field(
        None, description="The PLC's constant head, that savings are set against"
    )
    baseline_until: date | None = Field(
        None, description="The first day after the savings' baseline; by default that is the PLC's days"
    )
    fuel_g_per_kwh: NonNegative = 238.5
    co2_g_per_kwh: NonNegative = 340.6

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.zones and self.price_per_kwh is None and self.day_ahead is None:
            raise FaultAt(("zones",), "price_per_kwh is missing; add the price outside these zones")
        return self

    @property
    def prices_vary(self) -> bool:
        return bool(self.zones or self.day_ahead or self.demand_charge_per_kw)

    def terms_at(self, moment: datetime, holiday: bool) -> tuple[float | None, float]:
        """The contract's price of energy at this local time, and the surcharge, both before tax."""
        zones = [zone for zone in self.zones if zone.holds(moment, holiday)]
        prices = (zone.price_per_kwh for zone in zones if zone.price_per_kwh is not None)
        surcharges = (zone.surcharge_per_kwh for zone in zones if zone.surcharge_per_kwh is not None)
        return next(prices, self.price_per_kwh), next(surcharges, self.surcharge_per_kwh)

    def taxed(self, money: float) -> float:
        return money * (1 + self.tax_pct / 100)

    @cached_property
    def mean_price_per_kwh(self) -> float | None:
        """The contract's, with all charges, for figures that belong to no particular time."""
        if self.price_per_kwh is None:
            return None
        if not self.zones:
            return self.taxed(self.price_per_kwh + self.surcharge_per_kwh)
        weeks = [datetime(2001, month, 1) for month in range(1, 13)]  # noqa: DTZ001
        terms = [self.terms_at(w + timedelta(minutes=15 * at), False) for w in weeks for at in range(7 * 96)]
        return self.taxed(sum((price or 0.0) + surcharge for price, surcharge in terms) / len(terms))
