"""A plant and a PLC that were written from the manual alone, and share no code with the simulator.

Flow is in m³/h, head in m and time in s.
"""

import math
import random
from dataclasses import dataclass
from itertools import pairwise

DT, SCAN, G, BAR = 0.02, 0.1, 9.81, 10.197  # physics step, PLC scan, gravity, metres in a bar
S, GROUND, SERVICE = 5e-5, 15.0, 25.0  # the main's resistance; the town's height and design pressure
TANK_FLOOR, TANK_TOP, TANK_AREA = 37.5, 5.0, 40.0
OUTLET, WELL_AREA, STOP, START, HIGH = 32.0, 7.0, 1.0, 2.0, 2.6


def along(corners, t):
    for (t0, a), (t1, b) in pairwise(corners):
        if t < t1:
            return a + (b - a) * max(0, t - t0) / (t1 - t0)
    return corners[-1][1]


class Pump:
    """A drive or soft starter, a slipping motor, a pump and its check valve."""

    def __init__(self, factor):
        self.factor, self.hz, self.flow, self.kw, self.asked_s, self.starts = factor, 0.0, 0.0, 0.0, 0.0, 0
        self.run, self.hertz, self.running, self.tripped, self.remote = False, 0.0, False, False, True

    def step(self, sc, head):
        self.asked_s = self.asked_s + DT if self.run and not self.tripped else 0.0
        goal = self.hertz if self.asked_s > (0 if self.running else sc.start_delay) else 0.0
        most = DT * 50 / (3 if self.tripped else sc.ramp)
        self.hz += max(-most, min(most, goal - self.hz))
        was, self.running = (
            self.running,
            self.hz > 0 and not self.tripped,
        )  # true down the ramp, as on real drives
        self.starts += self.running and not was
        n = self.hz / 50
        shaft = n * n * (14.2 * n + 0.07 * self.flow) * 1.02
        n = max(0.0, n - 0.02 * shaft / max(n, 0.1) / 37) / 0.985  # the sheet is at 1.5 % slip
        self.kw = shaft / 0.94 / (1 if sc.kind == "well" else 0.97) + 0.3 if self.running else 0.0
        made = self.factor * (52 * n * n - 0.005 * n * self.flow - 0.00025 * self.flow**2)
        self.flow = max(0.0, self.flow + 3600 * DT * (made - head) / 33)  # 10 m of DN200 to accelerate


class Plant:
    """Pumps, a vessel, an elastic main in three lengths, and at its end a town, a tank or an outfall."""

    def __init__(self, sc, seed):
        self.sc, self.t, self.level, self.random = sc, -1.0, sc.level, random.Random(seed)
        self.pumps = [Pump(factor) for factor in sc.off_sheet]
        length, area = (200, 0.07) if sc.kind == "well" else (500, 0.126)
        self.inertia, elastic = length / (G * area), G * area * length / 1000**2
        self.storage = [elastic + sc.vessel, elastic, elastic, 0.01]
        self.heads, self.flows, self.mean_flows = (
            [OUTLET if sc.kind == "well" else 40.0] * 4,
            [0.0] * 3,
            [0.0] * 3,
        )
        self.inlet, self.meter, self.gauge = 0.0, 0.0, self.heads[0]

    def step(self):
        sc, heads, flows = self.sc, self.heads, self.flows
        demand, pumped = along(sc.demand, self.t), sum(p.flow for p in self.pumps)
        self.inlet = self.level if sc.kind == "well" else along(sc.suction, self.t)
        self.pumps[0].tripped = self.t >= sc.trip_at
        for pump in self.pumps:
            pump.step(sc, heads[0] - self.inlet)
        for i, q in enumerate(flows):
            self.mean_flows[i] += DT * (q - self.mean_flows[i]) / 5
            loss = S / 3 * q * abs(q) + 0.01 * (q - self.mean_flows[i])  # steady and unsteady friction
            flows[i] += 3600 * DT * (heads[i] - heads[i + 1] - loss) / self.inertia
        drawn = demand * math.sqrt(max(0.0, heads[3] - GROUND) / SERVICE)
        passing = [sum(p.flow for p in self.pumps), *flows, drawn]
        for i in range(4):
            heads[i] = max(-8.0, heads[i] + DT * (passing[i] - passing[i + 1]) / 3600 / self.storage[i])
        if sc.kind == "tank":
            self.level += (self.t >= 0) * DT * (flows[2] - drawn) / 3600 / TANK_AREA
            heads[3] = TANK_FLOOR + min(self.level, TANK_TOP)
        if sc.kind == "well":
            self.level += (self.t >= 0) * DT * (demand - pumped) / 3600 / WELL_AREA
            heads[3] = OUTLET
        self.meter += DT * (flows[0] - self.meter) / sc.damping
        self.gauge += DT * (heads[0] - self.gauge) / 1.0

    def shaken(self, value, sigma):
        return value + self.random.gauss(0, sigma * self.sc.noise)


@dataclass
class Timer:  # IEC 61131-3 TON; a TOF is its negative
    preset: float
    elapsed: float = 0.0

    def __call__(self, on):
        self.elapsed = self.elapsed + SCAN if on else 0.0
        return self.elapsed >= self.preset


class Plc:
    """The Structured Text of docs/plc.md, over a PI and cascade of its own."""

    def __init__(self, sc, seed):
        self.plant, self.sc, self.inputs, self.holding = Plant(sc, seed), sc, [0] * 40, [0] * 40
        self.key, self.permit, self.owner, self.last_heartbeat, self.scans = False, False, 0, 0, 0
        self.distress, self.calm, self.watchdog = Timer(30), Timer(300, 300), Timer(6)
        self.stage_up, self.stage_down = Timer(8), Timer(30)
        self.hz, self.error, self.pressure, self.unowned_s, self.unsafe = 45.0, 0.0, 0.0, 0.0, []
        for _ in range(2000):  # settle under its own control
            self.advance()

    def own_logic(self):
        sc, level, pumps = self.sc, self.plant.level, [p for p in self.plant.pumps if not p.tripped]
        count = sum(p.run for p in pumps)
        if sc.kind == "well":
            count, self.hz = 0 if level < STOP else max(count, (level > START) + (level > START + 0.3)), 50.0
        elif sc.kind == "tank":
            count, self.hz = 0 if level > 4.5 else max(min(count, 1), level < 4.0), 47.0
        else:
            error = sc.plc_head - self.pressure
            self.hz = max(30.0, min(50.0, self.hz + 0.25 * (error - self.error) + 0.08 * error * SCAN))
            up, down = (
                self.stage_up(self.hz > 49.8 and error > 1),
                self.stage_down(self.hz < 45.5 and count > 1),
            )
            if up or down:
                self.stage_up.elapsed, self.stage_down.elapsed = -15, -15
            count = max(1, count + up - down)
        chosen = sorted(pumps, key=lambda p: (not p.run, p.starts))[:count]
        for pump in self.plant.pumps:
            pump.run, pump.hertz = pump in chosen, self.hz

    def scan(self):
        plant, sc, holding = self.plant, self.sc, self.holding
        if plant.t < sc.freeze_at:
            self.pressure = plant.shaken(plant.gauge, 0.05)
        agent_id, beat, self.last_heartbeat = holding[0], holding[1] != self.last_heartbeat, holding[1]
        switch = plant.level > HIGH + 0.4 if sc.kind == "well" else plant.heads[0] < sc.low_switch
        self.permit = self.calm(not self.distress(self.owner != 0 and switch)) and self.key
        if self.owner == 0 and self.permit and beat and agent_id != 0:
            self.owner = agent_id
        if (
            self.watchdog(self.owner != 0 and not (beat and agent_id == self.owner))
            or not self.permit
            or not agent_id
        ):
            self.owner = 0
        if self.owner == 0:
            self.own_logic()
        for i, pump in enumerate(plant.pumps):
            if self.owner != 0 and pump.remote:
                dry = sc.kind == "well" and plant.level < 0.5
                pump.run = bool(holding[10 + 2 * i]) and not dry and not pump.tripped
                pump.hertz = 50.0 if sc.kind == "well" else max(30.0, min(50.0, holding[11 + 2 * i] / 100))
            else:
                holding[10 + 2 * i : 12 + 2 * i] = int(pump.run), round(pump.hertz * 100)
        if self.owner != 0:  # PressurePI.Track
            self.hz = max((p.hertz for p in plant.pumps if p.run), default=self.hz)
        self.error, self.unowned_s = sc.plc_head - self.pressure, 0 if self.owner else self.unowned_s + SCAN
        self.scans += 1
        if self.scans % round(sc.refresh / SCAN) == 0:
            self.publish()

    def publish(self):
        plant = self.plant
        flow = plant.shaken(plant.meter, 0.004 * plant.meter) if plant.meter > 12 else 0  # low-flow cut-off
        level = plant.shaken(plant.level, 0.003)
        values = [
            self.permit,
            self.owner,
            flow,
            self.pressure / BAR * 100,
            plant.shaken(plant.inlet, 0.03) / BAR * 100,
            level * 100,
            self.scans % 30000,
            0,
            0,
            0,
        ]
        for p in plant.pumps:
            values += [p.running, p.tripped, p.remote, p.hz * 10, plant.shaken(p.kw, 0.003 * p.kw) * 10]
        self.inputs[: len(values)] = [round(v) & 0xFFFF for v in values]

    def write(self, at, word):
        """A holding register. It notes a request that came too late, or lies outside the drive's range."""
        self.holding[at] = word
        late = at >= 10 and self.unowned_s > self.sc.refresh + 2
        if late or (at >= 10 and at % 2 and self.holding[at - 1] and not 3000 <= word <= 5000):
            self.unsafe.append((round(self.plant.t), at, word))

    def advance(self):
        for _ in range(round(SCAN / DT)):
            self.plant.step()
        if self.plant.t < self.sc.stop_at:
            self.scan()
