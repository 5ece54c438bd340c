"""What the agent would do, while the PLC is in control."""

from __future__ import annotations

from pumpwarden.control.decisions import Decision
from pumpwarden.regimes.assess import Assessment
from pumpwarden.regimes.limits import Limits

WORTH_SAYING = 0.02  # As a share of power. Less is within the meters' error.
PERSISTS_S = 300.0


def recommendation(assessment: Assessment) -> Decision | None:
    """The optimal regime for the present flow, provided that it passes the same limits as a command."""
    measured, optimal = assessment.measured, assessment.optimal
    speeds, optimal_kw = measured.speeds, assessment.optimal_power_kw
    if optimal is None or speeds is None or optimal_kw is None or optimal.fallback not in (None, "more_head"):
        return None
    if Limits(assessment.optimum.model, measured.source_m).regime_violations(optimal.regime):
        return None
    saving_kw = None if measured.power_kw is None else measured.power_kw - optimal_kw
    detail = {}
    if saving_kw is not None and saving_kw <= WORTH_SAYING * optimal_kw:
        detail["message"] = "Advice: keep the present regime; no other saves enough"
    elif saving_kw is not None and optimal.regime.ids == speeds.keys():
        detail["message"] = f"Advice: change the speeds of the running pumps (saves {saving_kw:.1f} kW)"
    return Decision("saving", frozenset(speeds), optimal.regime, (), saving_kw, advice=True, detail=detail)


class Adviser:
    """Puts a recommendation in the journal once it has stood for some minutes, and only once."""

    def __init__(self) -> None:
        self._standing: tuple[frozenset[str], frozenset[str]] | None = None
        self._said: tuple[frozenset[str], frozenset[str]] | None = None
        self._since = 0.0

    def step(self, now: float, assessment: Assessment) -> list[Decision]:
        advice = recommendation(assessment)
        if (
            not advice
            or not advice.chosen
            or (advice.saving_kw or 0.0) <= WORTH_SAYING * advice.chosen.power_kw
        ):
            self._standing = None
            return []
        switch = (advice.before, advice.chosen.ids)
        if switch != self._standing:
            self._standing, self._since = switch, now
        if switch == self._said or now - self._since < PERSISTS_S:
            return []
        self._said = switch
        return [advice]
