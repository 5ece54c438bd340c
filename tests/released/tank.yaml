# The station of store-tank.sql, as released. Never edit it.
format: 1
name: released-tank
timezone: Europe/Berlin

system:
  kind: network
  static_head_m: 44  # across the pumps at no flow, with the tank at level 0
  resistance_m_per_m3h2: 3.0e-5
  tank:
    area_m2: 420
    min_level_m: 1.5  # the reserve, which is never traded for money
    max_level_m: 6.0  # the overflow

pump_models:
  split-250:
    head_m: {polynomial: [72, 0, -0.00027]}
    efficiency_pct: {polynomial: [20, 0.496, -0.000992]}
    working_zone_m3h: [110, 330]

pumps:
  - &pump {id: P1, model: split-250, drive: variable, motor_kw: 55, motor_efficiency: 0.95, converter_efficiency: 0.98, min_frequency_hz: 35}
  - {<<: *pump, id: P2}
  - {id: P3, model: split-250, drive: fixed, motor_kw: 55, motor_efficiency: 0.95}

economics:
  currency: EUR
  price_per_kwh: 0.17
  zones:
    - {start: "22:00", end: "06:00", price_per_kwh: 0.09}
    - {start: "17:00", end: "21:00", days: [mon, tue, wed, thu, fri], price_per_kwh: 0.28}
  surcharge_per_kwh: 0.04
  day_ahead: {}

control: {mode: control}
pump_tests: {duties: 2}
