"""Fills the reports' templates. Users' text is escaped there."""

from __future__ import annotations

from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import jinja2

    from pumpwarden.station.display import Display

HERE = Path(__file__).parent
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def environment(*folders: Path) -> jinja2.Environment:
    """It finds the templates in these folders, and the style that all reports share."""
    import jinja2

    return jinja2.Environment(
        loader=jinja2.FileSystemLoader([*folders, HERE]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _figure(value: float | None, digits: int = 0, signed: bool = False) -> str:
    if value is None:
        return "–"
    return f"{round(value, digits) + 0.0:{'+' if signed else ''},.{digits}f}".replace("-", "−")


def render(template: str, display: Display, **values: Any) -> str:
    pages = environment()
    pages.filters["figure"] = _figure
    shown = display.shown()
    pages.filters["in_unit"] = lambda value, unit, digits=0: (
        _figure(value and value * shown[unit].factor, max(digits + shown[unit].more_digits, 0))
        if unit in shown
        else _figure(value, digits)
    )
    pages.filters["in_words"] = display.in_words
    pages.globals |= {"shown": shown, "titled": lambda title: display.titled(title).label}
    return pages.get_template(template).render(**values, policy=POLICY, version=version("pumpwarden"))
