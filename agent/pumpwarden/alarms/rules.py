"""The conditions that raise alarms about pumps and control. `service` has those about the water."""

from __future__ import annotations

from collections.abc import Iterator

from pumpwarden.alarms.book import AlarmBook, Condition, Unjudged
from pumpwarden.control.controller import Controller
from pumpwarden.control.follower import Follower
from pumpwarden.control.handshake import SELF_EXPLAINING
from pumpwarden.control.roster import Roster
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden.planning.tariff import Tariff
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.point import Duty
from pumpwarden.sensing.causes import delivers_nothing, draws_too_little, runs_dry
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.alarms import PRIORITIES
from pumpwarden.station.model import Station

# A measured duty is noisy, so a limit alarm needs this much excess to be raised, and none to stay.
LIMIT_DEAD_BAND = 0.03
BAND_EDGE_HZ = 0.11  # A drive that stands at the edge of a skip band may read one count inside it.
NO_DISTURBANCE = frozenset(
    {
        "degradation",
        "degradation_severe",
        "notify_failed",
        "history_at_risk",
        "station_not_running",
        "station_removed",
    }
)
PRICES_AHEAD_S = 4 * 3600.0  # Markets publish about eleven hours before the next day begins.


def unjudged(measured: Measured, roster: Roster) -> list[Unjudged]:
    """The pumps' alarms whose inputs are unknown. Losing sight of a fault does not clear it."""
    found: list[Unjudged] = []
    for name, state in measured.pumps.items():
        if state.fault is None:
            found.append(("pump_tripped", name))
        # Only running alone can show that a pump which delivered nothing is sound again.
        if roster.is_last_choice(name) and (state.ramping or list(measured.speeds or ()) != [name]):
            found += [("low_power", name), ("no_flow", name)]
        if state.running is not False:
            if None in (state.speed, state.power_kw):
                found += [("dry_running", name), ("low_power", name)]
            if None in (state.speed, state.flow_m3h, state.head_m):
                found += [("outside_limits", name), ("no_flow", name)]
    return found


def pump_conditions(
    model: Station, measured: Measured, roster: Roster, book: AlarmBook
) -> Iterator[Condition]:
    limits = Limits(model, measured.source_m)
    for pump in model.pumps:
        state, record = measured.pumps[pump.id], roster.records[pump.id]
        if state.fault and roster.in_service(pump.id):
            yield Condition("pump_tripped", pump.id)
        elif record.failure:
            yield Condition("pump_failed", pump.id, {"failure": record.failure})
        if record.taken_out and record.running:
            yield Condition("still_running", pump.id)
        if (
            len(record.starts) > pump.starts_per_hour
            and (starts := roster.recent_starts(pump.id)) > pump.starts_per_hour
        ):
            yield Condition("too_many_starts", pump.id, {"starts": starts, "limit": pump.starts_per_hour})
        if not state.running or not state.speed or state.speed < 0.3 or state.ramping:
            continue
        if draws_too_little(pump, state):
            facts = {"power": state.power_kw, "least": pump.input_power_kw(0.0, state.speed)}
            yield Condition("dry_running" if runs_dry(model, pump, measured) else "low_power", pump.id, facts)
            continue
        if delivers_nothing(pump, measured):
            yield Condition("no_flow", pump.id, {"flow": measured.flow_m3h})
            continue
        if state.flow_m3h is not None and state.head_m is not None and not book.active("implausible"):
            found = limits.violations(Duty(pump.bare, state.speed, state.flow_m3h, state.head_m))
            worst = max(found, key=lambda violation: violation.excess, default=None)
            if worst and (
                worst.excess > LIMIT_DEAD_BAND
                or book.active("outside_limits", pump.id)
                or (worst.rule == "skip_band" and abs(worst.value - worst.limit) > BAND_EDGE_HZ)
            ):
                yield Condition(
                    "outside_limits",
                    pump.id,
                    {"rule": worst.rule, "value": worst.value, "limit": worst.limit},
                )


def control_conditions(controller: Controller, book: AlarmBook) -> Iterator[Condition]:
    handshake, rescues = controller.handshake, controller.rescues
    if handshake.unanswered:
        yield Condition("plc_stopped", None, {"cause": "kept_owner"})
    elif not controller.in_control and handshake.reason not in SELF_EXPLAINING:
        yield Condition("control_lost", None, {"cause": handshake.reason})
    elif handshake.passing_fault and handshake.reason == "waiting" and not controller.in_control:
        explained = book.active_since(("bad_signal", "no_link", "plc_stopped"), handshake.handed_back_at)
        yield from () if explained else [Condition("control_lost", None, {"cause": handshake.passing_fault})]
    if rescues.under_way:
        yield Condition("plc_rescue")
    if rescues.locked_out:
        yield Condition("control_locked_out")


def planning_conditions(
    follower: Follower | None, tariff: Tariff, time: float, fault: str | None
) -> Iterator[Condition]:
    """`follower` is None where no schedule is acted on. `fault` is why prices could not be fetched."""
    if follower and follower.suspended:
        detail = f" {follower.failure}." if follower.cause == "solver_failed" else ""
        yield Condition("plan_suspended", None, {"cause": follower.cause, "detail": detail})
    if tariff.day_ahead is not None and (left_s := tariff.priced_until(time) - time) < PRICES_AHEAD_S:
        detail = f"{left_s / 3600:.0f} h are left" if left_s else "there is none for now"
        yield Condition("prices_stale", None, {"detail": fault or detail})


def forbids_tests(book: AlarmBook) -> bool:
    """Whether an urgent alarm about the plant stands."""
    return any(
        alarm.cleared_at is None
        and alarm.priority in ("high", "critical")
        and alarm.code not in NO_DISTURBANCE
        for alarm in book.alarms
    )


def health_conditions(health: HealthMonitor) -> list[Condition]:
    return [Condition(*finding) for finding in health.findings]


def alarm_signals(station: Station, book: AlarmBook) -> dict[str, float]:
    """Open alarms as signals for the PLC, which can pass them to the site's SCADA or a horn."""
    shown = [alarm for alarm in book.alarms if alarm.state in ("unacknowledged", "acknowledged")]
    worn = {alarm.pump for alarm in shown if alarm.code.startswith("degradation")}
    return {
        "agent.alarm": float(any(alarm.state == "unacknowledged" for alarm in shown)),
        "agent.alarm_priority": max((PRIORITIES.index(alarm.priority) + 1.0 for alarm in shown), default=0.0),
    } | {f"{pump.id}.wear_alarm": float(pump.id in worn) for pump in station.pumps}
