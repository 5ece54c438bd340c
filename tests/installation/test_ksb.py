"""The 17 worked examples of KSB's "Selecting Centrifugal Pumps", through the commands.

Where the book rounds a step before it goes on, the test gives that rounded step too, and says so.

Doubtful in the scan, or misprinted, by example:

- 4: the pressure term reads 42.98 m. It is 42.89, which the printed sum needs.
- 7: the formula is lost, and is rebuilt from the figures. The bore is 0.83 of the pipe's; ISO 5167 ends at 0.75.
- 12: the oil's density reads 0.897 kg/m³ once; 897 is meant.
- 13: the root of Re reads as a square root, but the printed 13.6 is the cube root of 2500. The head reads 57.7 m once.
- 15: the volume's unit reads m³/h.
- 17: the lowest pressure reads 72,828 Pa, where the book's own inputs give 72,754.
"""

import math

import pytest

from pumpwarden.hydraulics.water import velocity_m_s
from pumpwarden.study.installation.corrections import Slurry
from pumpwarden.study.installation.duty import specific_speed

DUTY = "duty --flow 200 --head 57.5"
GRAVEL = "solids etanorm.yaml --concentration 15 --grain 5 --solid-density 2700 --settling 0.5"
# The book's 1.60 m/s in its 210.1 mm pipe, where 200 m³/h is 1.602.
ROUNDED_M3H = 1.60 / velocity_m_s(1, 210.1)


def printed(text):
    """Equal to whatever rounds to this figure."""
    return pytest.approx(float(text), abs=0.5 * 10 ** -len(text.partition(".")[2]))


@pytest.fixture
def suction_pipe(pipework):
    def loss(length_m, coefficients=(), flow_m3h=200):
        fittings = ", ".join(f"{{k: {k}}}" for k in coefficients)
        pipe = f"{{length_m: {length_m}, diameter_mm: 210.1, roughness_mm: 0.05, fittings: [{fittings}]}}"
        return pipework(f"flow_m3h: {flow_m3h}\nfluid: {{viscosity_mm2_s: 1}}\npipes: [{pipe}]")["pipes"][0]

    return loss


def test_1_pressure_between_the_gauges(calc):
    found = calc(f"{DUTY} --suction-mm 100 --discharge-mm 80 --gauge-height 0.25")
    assert found["gauge_difference_kpa"] / 100 == printed("5.25")


def test_2_shaft_power(calc):
    assert calc(f"{DUTY} --efficiency 83.5 --density 998.2")["shaft_power_kw"] == printed("37.462")


def test_3_specific_speed(calc):
    # The book's 32.8 comes from √Q rounded to 0.236.
    assert calc(f"{DUTY} --rpm 2900")["specific_speed"] == printed("32.7")
    assert specific_speed(0.236**2 * 3600, 57.5, 2900) == printed("32.8")


def test_4_system_head(calc):
    found = calc("head --flow 200 --lift 11 --pressure 420 --diameter 210.1 --loss 3.48")
    assert (found["head_m"], found["velocity_head_m"]) == (printed("57.50"), printed("0.13"))


def test_5_pipe_friction(suction_pipe):
    pipe = suction_pipe(6)
    assert pipe["velocity_m_s"] == printed("1.60")
    assert pipe["reynolds"] / 1e5 == printed("3.37")
    assert pipe["friction_factor"] == printed("0.016")
    # The book's 0.060 m comes from λ as read off its chart.
    assert pipe["friction_m"] == printed("0.061")
    assert pipe["friction_m"] * 0.016 / pipe["friction_factor"] == printed("0.060")


def test_6_valves_and_fittings(suction_pipe):
    coefficients = (0.2, 0.1, 2.0, 0.21)  # For the foot valve and the reducer, `fluids` has 5.9 and about 1.
    # The book's 0.328 m comes from the rounded velocity.
    pipe = suction_pipe(0, coefficients)
    assert (pipe["fittings_k"], pipe["fittings_m"]) == (printed("2.51"), printed("0.329"))
    assert suction_pipe(0, coefficients, ROUNDED_M3H)["fittings_m"] == printed("0.328")


def test_7_orifice(calc):
    plate = "orifice --flow 200 --drop 5 --diameter 83.1"
    assert calc(f"{plate} --factor 12.9")["bore_mm"] == printed("68.9")
    assert calc(f"{plate} --factor 12.8")["bore_mm"] == printed("68.4")
    assert calc(plate)["bore_mm"] == pytest.approx(68.4, rel=0.015)  # With no chart.


def test_8_half_speed(calc):
    found = calc(f"{DUTY} --efficiency 83.5 --rpm 2900 --to-rpm 1450")
    assert (found["flow_m3h"], found["head_m"]) == (printed("100"), printed("14.4"))
    # The book's 4.69 kW is an eighth of 37.5, which is 37.46 rounded.
    assert found["shaft_power_kw"] == printed("4.68")
    assert found["shaft_power_kw"] * 37.5 / 37.462 == printed("4.69")


def test_9_trim(calc):
    assert calc("trim etanorm.yaml --flow 135 --head 38.8")["diameter_mm"] == printed("180")
    models = calc(f"trim etanorm.yaml --ratio {math.sqrt(135 / 200)}")["pump_models"]
    assert models["80-200-trimmed"]["head_m"]["points"][2] == [printed("135"), printed("38.8")]


def test_10_suction_lift(calc):
    found = calc("npsh --lift 3 --loss 0.39 --altitude 500 --required 5.5")
    assert (found["npsh_available_m"], found["notes"]) == (printed("6.12"), [])
    assert calc("station etanorm.yaml")["models"][0]["npsh_available_m"] == printed("6.12")


def test_11_flooded_suction_from_a_closed_tank(calc):
    found = calc("npsh --flooded 2 --loss 0.39 --altitude 500 --tank-pressure -40 --required 5.5")
    assert (found["npsh_available_m"], found["notes"]) == (printed("7.04"), [])


def test_12_mineral_oil(calc):
    factors = "--flow-factor 0.84 --head-factor 0.88 --efficiency-factor 0.62"
    found = calc(f"viscous etanorm.yaml {factors} --density 897 --best-flow 200")
    table = ["134.4 56.2 50.2 36.8", "168 50.6 51.8 40.1", "201.6 44.9 49.9 44.3"]
    assert [list(point.values()) for point in found["points"]] == [
        [printed(cell) for cell in row.split()] for row in table
    ]
    assert found["pump_models"]["80-200-viscous"]["head_m"]["points"][0] == [0, 66.5]


def test_13_head_lost_to_gravel(calc):
    gravel = Slurry(0.15, 5, 2700, 1000, 1.0)
    assert gravel.settling_m_s() == printed("0.5")
    loss = gravel.head_loss(specific_speed=33, settling_m_s=0.5)
    assert (loss, 57.5 * loss, 57.5 * (1 - loss)) == (printed("0.16"), printed("9.2"), printed("48.3"))
    # The command finds its own best point on the curves, and so its own specific speed, 32.5.
    assert calc(GRAVEL)["head_loss_pct"] == pytest.approx(16, abs=1)


def test_14_density_and_pressure_of_the_mixture(calc):
    found = calc(GRAVEL)
    assert found["fluid"]["density_kg_m3"] == pytest.approx(1253, abs=0.5)
    mixture = Slurry(0.15, 5, 2700, 998.2, 1.0).density_kg_m3
    rise = calc(f"duty --flow 200 --head 48.3 --density {mixture} --suction-mm 100 --discharge-mm 100")
    assert (mixture, rise["gauge_difference_kpa"] / 100) == (printed("1253"), printed("5.94"))
    assert found["pressure_rise_kpa"] == pytest.approx(594, rel=0.01)


def test_15_sump(calc):
    found = calc("sump --flow 220 --stop-flow 150 --inflow 120 --starts 10")
    assert (found["mean_flow_m3h"], found["volume_m3"]) == (185, printed("4.22"))


def test_16_submergence(calc):
    found = calc("inlet --flow 200 --diameter 210.1")
    assert (found["velocity_m_s"], found["submergence_needed_m"]) == (printed("1.60"), printed("0.75"))


def test_17_priming_tank(calc, suction_pipe):
    pipe = suction_pipe(2.6, (0.14, 0.2))
    assert pipe["friction_m"] == printed("0.026")
    assert pipe["friction_m"] + pipe["fittings_m"] == printed("0.07")
    found = calc("priming --diameter 210.1 --length 3 --lift 2.6 --loss 0.07 --altitude 200 --reserve 2.8")
    assert found["least_volume_m3"] == printed("0.141")
    assert found["volume_with_reserve_m3"] == printed("0.40")
    assert found["lowest_pressure_kpa"] == printed("72.8")
