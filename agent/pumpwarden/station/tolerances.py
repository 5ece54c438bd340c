"""The timings and tolerances of a plant that sensing and control must agree on.

Those that depend on a pump or a source are asked of it: see `Pump.at_speed`, `Pump.flat_out`,
`Pump.low_flow_m3h` and `Source.must_rest`.
"""

METER_LAG_S = 15.0
"""The longest time constant with which a flow meter is expected to be damped."""

SETTLE_S = 3 * METER_LAG_S
"""After a start, a stop or a step in speed, the flow reading is within 5 % of its new value in this time."""

SPEED_TOLERANCE = 0.012
"""Speeds that differ by less than this share of nominal speed count as the same.

At 50 Hz it is 0.6 Hz, which is just more than the rounding of a register in whole hertz.
"""

AT_SPEED = 0.97
"""A pump has reached its least or its greatest speed once it is at this share of it."""

LOW_FLOW = 0.1
"""Below this share of a pump's best flow its check valve may be shut, so head need not follow its speed."""
