"""What the agent would do, while the PLC is in control."""

from __future__ import annotations

from pumpwarden.control.decisions import Decision
from pumpwarden.planning.schedule import Step
from pumpwarden.regimes.assess import Assessment
from pumpwarden.regimes.fullspeed import on_system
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
    saving_kw, detail = assessment.excess_power_kw, {}
    if saving_kw is not None and saving_kw <= WORTH_SAYING * optimal_kw:
        detail["message"] = "Advice: keep the present regime; no other saves enough"
    elif saving_kw is not None and optimal.regime.ids == speeds.keys():
        detail["message"] = f"Advice: change the speeds of the running pumps (saves {saving_kw:.1f} kW)"
    return Decision("saving", frozenset(speeds), optimal.regime, (), saving_kw, advice=True, detail=detail)


def scheduled(assessment: Assessment, step: Step) -> Decision | None:
    """The schedule's step, provided that it passes the same limits as a command."""
    measured, model = assessment.measured, assessment.optimum.model
    speeds = {name: hertz / model.by_id[name].nominal_hz for name, hertz in step.frequencies_hz.items()}
    regime = on_system(model, speeds, measured.source_m)
    if measured.speeds is None or Limits(model, measured.source_m).regime_violations(regime):
        return None
    before_kw = on_system(model, measured.speeds, measured.source_m).power_kw
    money = step.money(before_kw, model.file.economics.currency)
    return Decision(step.reason(before_kw), frozenset(measured.speeds), regime, advice=True, detail=money)


class Adviser:
    """Puts a recommendation in the journal once it has stood for some minutes, and only once."""

    def __init__(self) -> None:
        self._standing: tuple[frozenset[str], frozenset[str]] | None = None
        self._said: tuple[frozenset[str], frozenset[str]] | None = None
        self._since = 0.0

    def step(self, now: float, assessment: Assessment, planned: Step | None) -> list[Decision]:
        """A schedule's step is worth saying at once, since it may last only a quarter of an hour."""
        if planned is not None:
            switch = (frozenset(assessment.measured.speeds or ()), frozenset(planned.frequencies_hz))
            if switch[0] == switch[1] or (self._said and switch[1] == self._said[1]):
                return []
            advice = scheduled(assessment, planned)
            self._said = switch if advice else self._said
            return [advice] if advice else []
        advice = recommendation(assessment)
        if advice and advice.saving_kw is None:
            return []  # The saving is unknown on a ramp, which neither starts nor ends the wait.
        saving_kw = (advice and advice.saving_kw) or 0.0
        if not (advice and advice.chosen and saving_kw > WORTH_SAYING * advice.chosen.power_kw):
            self._standing = None
            return []
        switch = (advice.before, advice.chosen.ids)
        if switch != self._standing:
            self._standing, self._since = switch, now
        if switch == self._said or now - self._since < PERSISTS_S:
            return []
        self._said = switch
        return [advice]
