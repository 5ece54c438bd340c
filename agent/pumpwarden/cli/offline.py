"""Commands that answer from the station file alone: check, plan, guard and energy."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import (
    figure,
    print_figures,
    print_json,
    print_records,
    print_table,
    refuse,
    say,
    warn,
)
from pumpwarden.errors import InputError


def check(station: opt.StationArg, as_json: opt.Json = False) -> None:
    """Validate a station file, and warn of a doubtful design. For a folder, name the files that are bad."""
    if station.is_dir():
        _check_folder(station, as_json)
        return
    from pumpwarden.cycle import Cycle
    from pumpwarden.health.instruments import instruments
    from pumpwarden.regimes.design import Finding, design_findings, dissimilarity
    from pumpwarden.regimes.fullspeed import transitions
    from pumpwarden.station.safeguards import missing_safeguards

    model = opt.open_station(station)
    Cycle(model)
    findings, tau = design_findings(model), dissimilarity(model)
    findings += [Finding(*missing) for missing in missing_safeguards(model)]
    regimes, fitted = transitions(model), instruments(model)
    if as_json:
        steps = [
            {"pumps": list(r.frequencies_hz), "flow_m3h": r.flow_m3h, "head_m": r.head_m} for r in regimes
        ]
        found = {"transitions": steps, "tau": tau, "warnings": [finding._asdict() for finding in findings]}
        print_json({"name": model.name, "valid": True, **found, "instruments": fitted})
        return
    file = model.file
    say(
        f"{model.name} is valid: {len(model.pumps)} pump(s), {file.system.kind}{' with a tank' * bool(model.tank)}, "
        f"{len(file.signals)} signal(s), {file.control.mode} mode",
        "",
    )
    rows = [
        (" + ".join(r.frequencies_hz), figure(r.flow_m3h), figure(r.head_m, 2), figure(r.power_kw))
        for r in regimes
    ]
    print_table(("At full speed", "m³/h", "m", "kW"), rows)
    if tau is not None:
        say("", f"Dissimilarity τ = {tau:.2f}")
    warnings = [f"warning: {f'pump {f.pump}: ' if f.pump else ''}{f.message}" for f in findings]
    say("", *(warnings or ["No design warnings."]), "", *_instrument_lines(fitted))


def _check_folder(folder: Path, as_json: bool) -> None:
    from pumpwarden.cycle import Cycle
    from pumpwarden.station.folder import load_stations, name_taken

    stations, refused = load_stations([folder])
    names: dict[str, Path] = {}
    for model in stations:
        try:
            if model.name in names:
                raise InputError(name_taken(model, names[model.name]))
            Cycle(model)
            names[model.name] = model.path
        except InputError as error:
            refused[model.path] = str(error)
    if refused:
        counts = f"{len(refused)} bad, {len(names)} valid" if names or len(refused) > 1 else ""
        refuse(list(refused.values()), counts)
    if as_json:
        print_json({"valid": True, "stations": list(names)})
    else:
        say(f"All {len(names)} station(s) are valid. Check one file for the warnings about its design.")


def _instrument_lines(fitted: dict[str, Any] | None) -> list[str]:
    if fitted is None:
        return ["Once the file has signals or log.columns, this says what the instruments can show."]
    lines = [f"Its instruments can show: {'; '.join(fitted['shows']) or 'nothing of the pumps'}."]
    lines += [f"They cannot show: {'; '.join(fitted['cannot_show'])}."] if fitted["cannot_show"] else []
    for each in fitted["further"]:
        lines.append(
            f"With {each['instrument']}: {'; '.join(each['adds']) or 'more only together with another of these'}."
        )
    return lines


def plan(
    station: opt.StationArg,
    flow: Annotated[list[float], opt.finite("Demand in m³/h; may be repeated.", min=0)],
    head: opt.Head = None,
    policy: opt.PolicyOption = "optimal",
    level: opt.Level = None,
    as_json: opt.Json = False,
) -> None:
    """Show which pumps should run, and how fast, for a demand."""
    from pumpwarden.regimes import plan as planning

    model, level = opt.open_station(station).given_level(level)
    points = [planning.plan(model, each, head, policy, level_m=level).to_json(model) for each in flow]
    if as_json:
        print_json({"points": points})
        return
    records, remarks = [], []
    for point in points:
        demand, running = figure(point["flow_m3h"]), [pump for pump in point["pumps"] if pump["running"]]
        fallback = "cycling" if point["fallback"] == "cycling" else "FALLBACK"
        total = {"demand_m3h": point["flow_m3h"], "id": "station" if point["feasible"] else fallback}
        records += [point | total | {"flow_m3h": point["pumped_m3h"]}, *running]
        if point["reason"]:
            remarks.append(f"{demand} m³/h: {point['reason']}")
        for pump in running:
            if pump["beyond_data"]:
                remarks.append(f"{demand} m³/h: {pump['id']} works beyond the points of its curves")
    columns = {
        "Demand": ("demand_m3h", 1),
        "Pump": ("id", None),
        "Hz": ("frequency_hz", 2),
        "m³/h": ("flow_m3h", 1),
        "m": ("head_m", 2),
        "η %": ("efficiency_pct", 1),
        "kW": ("power_kw", 1),
        "EFI": ("efi", 2),
    }
    print_records(records, columns)
    if remarks:
        say("", *remarks)


def guard(
    station: opt.StationArg,
    settings: Annotated[
        list[str], typer.Option("--set", metavar="ID=HZ", help="A running pump; may be repeated.")
    ],
    head: Annotated[
        float | None,
        opt.finite("Head in m after the change; by default, where the pumps meet the system curve.", min=0),
    ] = None,
    level: opt.Level = None,
    as_json: opt.Json = False,
) -> None:
    """Judge a setpoint against the stability limits. Exits with 1 if it is refused."""
    from pumpwarden.regimes.verdict import judge_setting

    model, level = opt.open_station(station).given_level(level)
    verdict = judge_setting(model, _frequencies(settings), head, level)
    if as_json:
        print_json(verdict)
    else:
        duty = f"{figure(verdict['flow_m3h'])} m³/h at {figure(verdict['head_m'], 2)} m"
        say(f"{'Allowed' if verdict['allowed'] else 'REFUSED'}: {duty}")
        say(*(f"  {violation['rule']}: {violation['message']}" for violation in verdict["violations"]), "")
        rows = []
        for window in verdict["windows"]:
            skipped = ", ".join(f"{low:g}–{high:g}" for low, high in window["skip_bands_hz"])
            rows.append((window["pump"], figure(window["min_hz"], 2), figure(window["max_hz"], 2), skipped))
        print_table(("Safe at this head", "From Hz", "To Hz", "Except"), rows, left=(0, 3))
        if verdict["not_checked"]:
            say("", "NPSH is not checked: it needs npsh_required_m and system.suction.")
    if not verdict["allowed"]:
        raise typer.Exit(1)


def _frequencies(settings: list[str]) -> dict[str, float]:
    frequencies: dict[str, float] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.rpartition("="))
        try:
            hertz = float(text)
        except ValueError:
            hertz = math.nan
        if not name or not (hertz == 0 or 0.001 <= hertz <= 10_000):
            raise InputError(f"--set {setting}: write a pump and its frequency, such as P1=42.5; 0 stops it")
        if name in frequencies:
            raise InputError(f"--set names {name} twice; give each pump once")
        frequencies[name] = hertz
    return frequencies


@opt.reads_tables
def energy(
    station: opt.StationArg,
    duration_curve: opt.DurationCurve = None,
    demand: opt.DemandFile = None,
    policy: opt.PolicyOption = "optimal",
    head: opt.Head = None,
    level: opt.Level = None,
    as_json: opt.Json = False,
    *,
    table: opt.DemandFlags,
) -> None:
    """Work out the energy used over a period, in the steady state."""
    from pumpwarden.regimes import plan as planning
    from pumpwarden.regimes.energy import EnergyUse, Load
    from pumpwarden.tables import read_duration_curve

    given = level is not None or head is not None
    (model, level), options = opt.open_station(station).given_level(level), table.options
    if duration_curve is not None and demand is None:
        flows_m3h, hours, read_notes = read_duration_curve(duration_curve, options)
        load = Load.from_duration_curve(flows_m3h, hours)
    elif demand is not None and duration_curve is None:
        series = table.read(model, demand)
        load, read_notes = Load.from_series(series.times, series.flows_m3h), series.notes
    else:
        raise InputError("give either --duration-curve FILE or --demand FILE")
    use = EnergyUse.under(load, lambda flow_m3h: planning.plan(model, flow_m3h, head, policy, level_m=level))
    notes = read_notes.lines()
    if not given and (assumed := model.assumed_level()):
        notes.append(f"no --level is given, so {assumed}")
    if model.tank:
        notes.append("the pumps follow the demand here, and the tank stores nothing; `schedule` uses it")
    warn(notes)
    result: dict[str, Any] = use.to_json(model.file.economics) | {"notes": notes}
    if as_json:
        print_json(result)
        return
    print_figures(
        (name, figure(result[key], digits), unit_name)
        for name, key, digits, unit_name in (
            ("Energy", "energy_kwh", 0, "kWh"),
            ("Volume", "volume_m3", 0, "m³"),
            ("Specific energy", "specific_energy_kwh_m3", 4, "kWh/m³"),
            ("Hours covered", "hours", 1, "h"),
            ("EFI", "efi", 3, ""),
            ("Fuel", "fuel_tce", 2, "t of coal equivalent"),
            ("CO₂", "co2_t", 2, "t"),
            ("In a fallback", "infeasible_hours", 1, "h"),
            ("Demand not met", "unmet_m3", 0, "m³"),
        )
    )
