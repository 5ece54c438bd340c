"""The one arbiter of wear. It times and ranks the evidence of every method, and gives findings and verdicts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, get_args

from pumpwarden.health.evidence import Finding, Indication, Method, PumpEvidence, Record
from pumpwarden.health.tolerance import AsFound, Tolerance

RANKED: tuple[Method, ...] = get_args(Method)
# Grounds that set a pump against its data sheet, and so need not mean that it has changed.
_BY_SHEET = ("efficiency_below", "flow_below", "head_below", "floor")
POWER_PER_FLOW, AREA_DOUBT_PCT = 0.5, 5.0  # The first is how far power moves for each percent of flow.


class Verdict(NamedTuple):
    """`report` is JSON. `wasted_share` is the share of the pump's energy that its wear since the baseline costs."""

    report: dict[str, Any]
    baseline_at: float | None
    wasted_share: float | None


class Arbiter:
    def __init__(self) -> None:
        self.records = {method: Record() for method in RANKED}
        self.findings: list[Finding] = []
        """Replaced by each call of `rank`, and never changed in place."""

    def weigh(self, method: Method, time: float, indications: Iterable[Indication]) -> None:
        """Raises a finding that has lasted, renews the facts of one that stands, and ends one that has recovered."""
        record = self.records[method]

        def lasted(timer: str, running: bool, needed_s: float) -> bool:
            if not running:
                record.since.pop(timer, None)
            return running and time - record.since.setdefault(timer, time) >= needed_s

        for code, pump, found, wait_s, recovery_s, suspected in list(indications):
            # These names are in the saved state of earlier releases, so they must not change.
            timer = code if pump is None else f"suspect {pump}"
            recovery_timer = f"well {pump}" if pump and method == "flow_meter" else f"no {timer}"
            before, due = record.find(code, pump), lasted(timer, suspected or found is not None, wait_s)
            recovered = lasted(recovery_timer, found is None, recovery_s)
            now = found if found and (before or due) else None if recovered else before
            others = [each for each in record.findings if each is not before]
            record.findings = [*others, now] if now else others

    def accept(self, method: Method, findings: list[Finding]) -> None:
        """For a method whose findings already rest on days or months, and need no timer."""
        self.records[method].findings = findings
        self.rank()

    def rank(self) -> None:
        """Where two methods find the same thing, only the one with the stronger evidence is published."""
        published: dict[tuple[str, str | None], Finding] = {}
        for method, record in self.records.items():
            # A blocked main moves the pumps along their curves, which explains a change of power.
            if method == "power" and self.records["fill_and_draw"].find("main_blocked"):
                continue
            for finding in record.findings:
                # A month's sums add nothing about a pump that is already known to be worn.
                if method != "review" or ("degradation", finding.pump) not in published:
                    published.setdefault((finding.code.removesuffix("_severe"), finding.pump), finding)
        self.findings = list(published.values())

    def suspects(self, pump_id: str) -> bool:
        """Whether a loss has been seen that is not yet sure enough for a finding, and a pump test could settle it."""
        return any(
            f"suspect {pump_id}" in record.since and not record.find("degradation", pump_id)
            for record in (self.records["flow_meter"], self.records["pump_test"])
        )

    def forget(self, pump_id: str, methods: Iterable[Method]) -> None:
        """After the pump's baseline has been given up. A finding about all pumps rested on this one too."""
        for record in (self.records[method] for method in methods):
            record.since.pop(f"suspect {pump_id}", None)
            record.findings = [each for each in record.findings if each.pump not in (pump_id, None)]

    def verdict(
        self, pump_id: str, evidence: Mapping[Method, PumpEvidence | None], tolerance: Tolerance
    ) -> Verdict:
        """The pump as it was first found, and its change since. Each figure is from the best method that has it."""
        ranked = {method: each for method in RANKED if (each := evidence.get(method))}

        def best(figure: str) -> Any:
            return next((v for each in ranked.values() if (v := getattr(each, figure)) is not None), None)

        worn = (f for f in self.findings if f.code.startswith("degradation") and f.pump == pump_id)
        by = next((method for method, each in ranked.items() if each.baseline_at is not None), None)
        as_found = _as_found(ranked).to_json(tolerance)
        change = "no_wear_found" if by and ranked[by].rules_out_wear else "unknown"
        # A pump may leak unseen unless its flow is measured: with a meter and its power, or by fill and draw.
        measured = as_found["efficiency_pct"] is not None or best("efficiency_points") is not None
        cleared = measured or (by, change) == ("fill_and_draw", "no_wear_found")
        power_over_tolerance = (
            as_found["verdict"] == "unknown" and (as_found["power_pct"] or 0) > tolerance.power
        )
        status, cause = "good" if cleared and not power_over_tolerance else "not_enough_evidence", None
        if as_found["outside"]:
            status, cause = "warning", "as_found"
        if finding := next(worn, None):
            facts = finding.facts
            status = "take_out" if finding.code == "degradation_severe" else "warning"
            cause = facts.get("cause", cause)  # The monthly review names none.
            if facts["ground"] not in _BY_SHEET or facts.get("reference") == "its_baseline":
                change = "worn"
        figures = {figure: best(figure) for figure in ("efficiency_points", "flow_pct", "power_pct")}
        report = {"status": status, "cause": cause, "as_found": as_found}
        more = best("more_energy_pct")
        # A change within the noise costs nothing.
        wasted = more and (more.value / (100 + more.value) if more.least > 0 else 0.0)
        return Verdict(
            report | {"change": {"verdict": change, "by": by} | figures}, best("baseline_at"), wasted
        )


def _as_found(ranked: Mapping[Method, PumpEvidence]) -> AsFound:
    """The curve comes from the best method that measures flow. Power alone may add the power to it."""
    by = next((method for method, each in ranked.items() if each.as_found.flow_pct is not None), None)
    found = ranked[by].as_found if by else AsFound()
    if "power" not in ranked or found.power_pct is not None:
        return found
    power = ranked["power"].as_found
    doubt_pct = power.power_doubt_pct
    if by == "fill_and_draw":  # The flow is known, so more water cannot be the reason for more power.
        doubt_pct = min(doubt_pct, POWER_PER_FLOW * (abs(found.flow_pct or 0.0) + AREA_DOUBT_PCT))
    noise_pct = max(found.noise_pct, power.noise_pct)
    return found._replace(power_pct=power.power_pct, power_doubt_pct=doubt_pct, noise_pct=noise_pct)
