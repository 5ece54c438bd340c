"""What the `calc` commands print, and what they refuse."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("celsius", "density", "viscosity", "vapour_kpa"),
    [
        (0, 999.8, 1.792, 0.611),
        (20, 998.2, 1.004, 2.337),
        (60, 983.2, 0.474, 19.92),
        (80, 971.8, 0.365, 47.36),
    ],
)
def test_water_agrees_with_ksbs_table(calc, celsius, density, viscosity, vapour_kpa):
    found = calc(f"water --temperature {celsius} --altitude 2000")
    assert found["density_kg_m3"] == pytest.approx(density, abs=0.05)
    assert found["viscosity_mm2_s"] == pytest.approx(viscosity, rel=0.015)
    assert found["vapour_pressure_kpa"] == pytest.approx(vapour_kpa, rel=0.01)
    assert found["air_pressure_kpa"] == pytest.approx(79.5, abs=0.05)


def test_specific_speed_is_that_of_one_eye_of_one_stage(calc):
    whole = calc("duty --flow 400 --head 172.5 --rpm 2900 --stages 3 --double-entry")
    assert whole["specific_speed"] == calc("duty --flow 200 --head 57.5 --rpm 2900")["specific_speed"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("water", "Density 998.2 kg/m³"),
        ("npsh --lift 6 --loss 0.39 --altitude 500 --required 5.5", "at least 2.88 m lower"),
        ("orifice --flow 200 --drop 5 --diameter 83.1", "beyond ISO 5167"),
        ("trim etanorm.yaml --diameter 160", "so deep a cut"),
        ("trim etanorm.yaml --flow 50 --head 60", "outside the trimmed pump's working zone"),
        ("station town-35k", "NPSH available – m needs system.suction"),
    ],
)
def test_what_a_person_reads(run, line, said):
    result = run(line)
    assert result.code == 0
    assert said in " ".join((result.out + result.err).split())


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("water --temperature 120", "--temperature"),
        ("water --altitude nan", "--altitude"),
        ("duty --flow 200 --head 50", "give --efficiency"),
        ("duty --flow 200 --head 50 --efficiency 0.83", "--efficiency"),
        ("duty --flow 200 --head 50 --to-rpm 1450", "needs --rpm"),
        ("duty --flow 200 --head 50 --suction-mm 100", "needs both"),
        ("inlet --flow 200 --diameter 0.2", "--diameter"),
        ("npsh --loss 1 --lift 1 --flooded 1", "either --lift"),
        ("npsh --loss 1 --lift 1 --tank-pressure -105", "full vacuum"),
        ("orifice --flow 200 --drop 1 --diameter 83.1 --factor 12.8", "no less than the pipe's"),
        ("sump --flow 100 --inflow 120 --starts 10", "never empties"),
        ("priming --diameter 200 --length 12 --lift 10.2", "boils"),
        ("trim town-35k --ratio 0.9", "choose from D125-400V, D125-400V-a"),
        ("trim town-35k --ratio 0.9 --model D125", "did you mean 'D125-400V'"),
        ("trim sewage-3 --flow 100", "--flow with --head"),
        ("trim sewage-3 --diameter 200", "no impeller_diameter_mm"),
        ("trim etanorm.yaml --diameter 230", "impossible"),
        ("trim etanorm.yaml --flow 200 --head 60", "beyond its full impeller's curve"),
        ("solids sewage-3 --concentration 10 --grain 1", "give --rpm"),
        ("solids etanorm.yaml --concentration 40 --grain 50", "beyond the method"),
        (
            "viscous sewage-3 --flow-factor 1 --head-factor 1 --efficiency-factor 1 --density 900 --best-flow 900",
            "past the curve's end",
        ),
        ("solids etanorm.yaml --concentration 1 --grain 100 --solid-density 8000", "give --settling"),
        ("pipes absent.yaml", "absent.yaml"),
    ],
)
def test_bad_input_gives_one_line(run, line, said):
    result = run(line, "--json")
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert said in result.err


@pytest.mark.slow
def test_the_command_line_and_the_summary_load_neither_fluids_nor_scipy():
    modules = "pumpwarden.cli.main, pumpwarden.study.installation.trim"
    code = f"import sys, {modules}; print([name for name in ('fluids', 'scipy') if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
