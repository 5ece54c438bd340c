"""The design checks as a list that also tells what passed, and what the file gives too little for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pumpwarden.regimes import design
from pumpwarden.regimes.design import Finding
from pumpwarden.station.model import Station

# Each check, the codes of its findings, and if it has none: its status and what to say.
Check = tuple[str, tuple[str, ...], str, str]
PASSED, WARNING, UNCHECKED, NOT_APPLICABLE = "passed", "warning", "not checked", "does not apply"


def design_checks(station: Station, likeliest_m3h: float | None) -> list[dict[str, Any]]:
    findings = [
        finding
        for finding in design.design_findings(station, likeliest_m3h)
        if finding.code not in ("npsh_unchecked", "assumed")
    ]
    checks = list(_checks(station, likeliest_m3h or station.file.study.likeliest_flow_m3h))
    others = {finding.code for finding in findings} - {code for _, codes, _, _ in checks for code in codes}
    checks.append(
        ("Curves and other limits", tuple(others), PASSED, "no pump alone on the system breaks one")
    )
    rows = []
    for name, codes, status, detail in checks:
        found = _sentences([finding for finding in findings if finding.code in codes])
        rows.append({"check": name, "status": WARNING if found else status, "details": found or [detail]})
    return rows


def _sentences(findings: list[Finding]) -> list[str]:
    """Like pumps have like findings, which are said once."""
    pumps: dict[str, list[str]] = {}
    for finding in findings:
        pumps.setdefault(finding.message, []).extend([finding.pump] if finding.pump else [])
    return [f"{', '.join(ids)}: {message}" if ids else message for message, ids in pumps.items()]


def _checks(station: Station, likeliest_m3h: float | None) -> Iterator[Check]:
    system, pumps = station.file.system, station.pumps
    codes: tuple[str, ...]
    name, codes = "Dissimilarity τ", ("dissimilarity",)
    if (tau := design.dissimilarity(station)) is None:
        yield name, codes, NOT_APPLICABLE, "it is for a fixed pump that joins one driven pump"
    else:
        yield name, codes, PASSED, f"τ = {tau:.2f}, and 1 or more is needed"
    name, codes = "Demand with no safe setting", ("unsafe_band",)
    if station.stores:
        yield name, codes, NOT_APPLICABLE, "storage takes up what the pumps cannot match"
    else:
        bands = " and ".join(f"{low:,.0f} to {high:,.0f}" for low, high in design.safe_bands_m3h(station))
        yield name, codes, PASSED, f"every demand from {bands} m³/h has a safe setting"
    yield "Surge", ("surge", "rising_curve"), PASSED, "every head curve falls from shut-off"
    name, codes = "Best-efficiency match", ("best_efficiency",)
    if duties := design.duties_at(station, likeliest_m3h) if likeliest_m3h else ():
        shares = ", ".join(
            f"{duty.pump.id} gives {100 * design.share_of_best(duty):.0f} %" for duty in duties
        )
        yield name, codes, PASSED, f"at {likeliest_m3h:,.0f} m³/h, {shares} of its best-efficiency flow"
    else:
        why = "no pump can serve the likeliest demand" if likeliest_m3h else "it needs a demand"
        yield name, codes, UNCHECKED, why
    name, codes = "Motor margin", ("motor_margin", "motor_power")
    load, pump_id = max((design.motor_load(station, pump), pump.id) for pump in pumps)
    yield name, codes, PASSED, f"{pump_id} is the most loaded, at {100 * load:.0f} %"
    lacking = [] if system.suction else ["system.suction"]
    lacking += [] if all(pump.curves.npsh for pump in pumps) else ["npsh_required_m of every model"]
    yield _given("NPSH", "npsh", " and ".join(lacking), "each pump has its margin when it runs alone")
    lacks = "" if system.suction and system.suction.inlet_diameter_mm else "the inlet in system.suction"
    yield _given("Submergence", "submergence", lacks, "enough water covers the inlet at the lowest level")
    name = "Starts against sump volume"
    if station.well:
        lacks = "" if station.well.shape else "system.area_m2"
        yield _given(name, "sump_volume", lacks, "the well holds enough between stop and start level")
    else:
        yield name, (), NOT_APPLICABLE, "there is no wet well"


def _given(name: str, code: str, lacks: str, passed: str) -> Check:
    return (name, (code,), UNCHECKED, f"it needs {lacks}") if lacks else (name, (code,), PASSED, passed)
