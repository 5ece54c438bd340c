"""All that a real site has and its station file does not say. The defaults are the harsh plant."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Site:
    # Instruments and drives.
    coarse: bool = True  # Integer registers with a third of a count of noise, and a low-flow cut-off.
    flow_damping_s: float = 8.0
    pressure_damping_s: float = 1.0
    refresh_s: float = 1.5  # How often the PLC renews its registers.
    start_delay_s: float = 4.0
    ramp_s: float = 25.0  # From rest to nominal speed, for a VFD whose ramp the file does not state.
    soft_start_s: float = 20.0  # Up and down, for a fixed pump. 0 is direct on line.
    missing: tuple[str, ...] = ()  # Endings of the signals that the site lacks, such as "power_kw".
    two_gauges: bool = False  # Suction and discharge pressure instead of head.
    high_float: bool = False
    demand_meter: bool = False  # On a tank's outlet, or a well's inlet.

    # Where the plant differs from the file. Errors are shares, unless they have a unit.
    slip: float = 0.0
    head_errors: tuple[float, ...] = (0.0,)  # Of each pump in turn.
    resistance_error: float = 0.0
    static_error_m: float = 0.0
    inlet_swing_m: float = 0.0  # The inlet goes down, back, up and back, each time within a minute.
    main_m: float = 0.0  # The length of an elastic main. With 0 the water has no inertia.
    # Where a tank floats: the share of the resistance between the town and the tank.
    beyond_town: float = 0.0
    vessel: bool = True  # Beside an elastic main. Without one, a network's header always has a vessel's give.

    # The PLC.
    shared_transmitter: bool = False
    rescue: bool = True


# For what must not depend on instruments and drives at all, such as means over hours.
IDEAL = Site(False, 0.0, 0.0, 0.0, 0.0, 20.0, 0.0)
HARSH = Site()
