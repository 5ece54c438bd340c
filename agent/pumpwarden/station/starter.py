"""The commented station file that `init` writes."""

from __future__ import annotations

import json
import re
from pathlib import Path
from string import Template

from pumpwarden.station.epanet import Sections
from pumpwarden.station.system import Kind

_SYSTEMS: dict[Kind, str] = {
    "network": """\
  static_head_m: 30  # the head needed at no flow
  resistance_m_per_m3h2: {resistance:.2e}  # (head at peak flow − static head) / peak flow²
  # max_head_m: 60  # the most that the header may carry
  # Where the pumps fill a tank, or one floats on the network. static_head_m then holds at tank level 0.
  # tank: {{area_m2: 420, min_level_m: 1.5, max_level_m: 6.0}}
  # inlet_head_m: 10  # the inlet pressure at which static_head_m holds; needs the two gauges below""",
    "wet_well": """\
  outlet_level_m: 32  # where the main discharges, on the scale of the well's level
  resistance_m_per_m3h2: {resistance:.2e}  # friction head / flow²
  min_level_m: 0.4  # the pumps run dry below this
  max_level_m: 4.0  # the well overflows above this
  area_m2: {area_m2}""",
    "borehole": """\
  static_head_m: 27  # from the water at rest to the pressure that is needed
  resistance_m_per_m3h2: {resistance:.2e}  # friction head / flow²
  specific_yield_m3h_per_m: {yield_m3h}  # flow for each metre of drawdown
  rest_level_m: 20  # water above the pumps' inlets
  min_level_m: 3  # the pumps run dry below this""",
}
_MODEL = """\
  example:
    head_m:
      points: [[0, 52], [100, 49], [200, 41], [300, 28]]
    efficiency_pct:
      points: [[50, 40], [125, 69], [200, 79], [300, 66]]
    working_zone_m3h: [80, 280]  # the flows that the maker allows"""
_PUMP = """\
  - &pump
    id: P1
    model: example
    drive: variable  # or fixed, without the converter's keys and the frequency signals
    motor_kw: 37  # rated shaft power
    motor_efficiency: 0.94
    converter_efficiency: 0.97
    min_frequency_hz: {min_frequency_hz:g}"""
_LEVEL = "\n  station.level_m: {device: plc, table: input, address: 6, type: float32, unit: m}"
_BOUND = """
  # The agent goes no further than this below the pressure that the PLC held. Raise it, or remove it, once
  # you have confirmed the system curve at peak demand.
  max_below_plc_m: 2"""
_LEVELS = """
  # Enter the PLC's own levels. Left out, they are 20, 60 and 85 % of the well.
  # stop_level_m: 1.1
  # start_level_m: 2.6
  # high_level_m: 3.5"""
_READINGS = """
  {id}.running: {{device: {id} drive, table: input, address: 0}}
  {id}.fault: {{device: {id} drive, table: input, address: 1}}
  {id}.remote: {{device: {id} drive, table: input, address: 2}}
  {id}.frequency_hz: {{device: {id} drive, table: input, address: 3, scale: 0.01}}
  {id}.power_kw: {{device: {id} drive, table: input, address: 4, type: float32, unit: kW}}"""
_REQUESTS = """\
  # {id}.run_request: {{device: plc, address: {run}}}
  # {id}.frequency_request_hz: {{device: plc, address: {frequency}, scale: 0.01}}"""


def starter_text(name: str, kind: Kind, count: int, frequency_hz: int, given: Sections | None = None) -> str:
    """Its devices and addresses are the simulator's, so that the whole guide can be rehearsed with it."""
    ids = [f"P{number}" for number in range(1, count + 1)]
    system = _SYSTEMS[kind].format(
        resistance=8 / (200 * count) ** 2, area_m2=10 * count, yield_m3h=60 * count
    )
    pumps = _PUMP.format(min_frequency_hz=0.6 * frequency_hz) + "".join(
        f"\n  - {{<<: *pump, id: {pump}}}" for pump in ids[1:]
    )
    system, models, pumps = given[:3] if given else (system, _MODEL, pumps)
    readings = "\n".join(_READINGS.format(id=pump) for pump in ids)
    template = Template(Path(__file__).with_name("starter.txt").read_text(encoding="utf-8"))
    return template.substitute(
        name=json.dumps(name, ensure_ascii=False),
        frequency_hz=frequency_hz,
        origin="It is made from an EPANET file: check what is marked as assumed."
        if given
        else "Every number below is invented: replace each with your own.",
        models=models,
        pumps=pumps,
        kind=kind,
        system=system,
        bound=_LEVELS if kind == "wet_well" else _BOUND,
        drives="\n".join(
            f"  {pump} drive: {{host: 127.0.0.1, port: 5020, unit_id: {11 + at}}}"
            for at, pump in enumerate(ids)
        ),
        level="" if kind == "network" else _LEVEL,
        readings=re.sub(r"(?m)^  (?=\w+\.frequency_hz)", "  # ", readings) if given else readings,
        requests="\n".join(
            _REQUESTS.format(id=pump, run=10 + 2 * at, frequency=11 + 2 * at) for at, pump in enumerate(ids)
        ),
    )
