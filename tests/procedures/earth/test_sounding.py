from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.constants import mu_0
from soundings import (
    GROUND_SYSTEM,
    SITE,
    SYSTEM_YAML,
    TIMES,
    decay,
    temfast,
    usf,
    usf_sweep,
    write_decay,
    write_table,
)
from support import evaluate_text, run_text, said

from rxcal.bench import InputError, Verdict, reanalyse
from rxcal.instruments.files.soundings.reader import describe, parse_sounding
from rxcal.models.earth.apparent_conductivity import HalfSpaces
from rxcal.models.earth.gate_quality import flag_gates
from rxcal.models.earth.response import EarthModel, instants
from rxcal.models.earth.smooth_inversion import Curve, invert
from rxcal.models.layers import Earth
from rxcal.models.system.description import Coil, LowPass, System
from rxcal.models.system.waveform import Waveform


def sound(folder, settings="", data="s.csv", system=SYSTEM_YAML):
    text = f"- {{id: s, step: sounding, data: {data}, system: {system}, invert: no, {settings}}}"
    return evaluate_text(folder, text.replace("invert: no, invert", "invert"))[0]


def values(run, name):
    return [each.value for each in run.record.step("s").measurements if each.name == name]


@pytest.mark.parametrize("sigma", [0.002, 0.05, 2.0])
def test_apparent_conductivity_of_a_closed_form_half_space_on_both_branches(sigma):
    times, radius = np.geomspace(1e-5, 1e-2, 19), 100.0
    measured = 3 / (sigma * radius**3) * special.gammainc(2.5, mu_0 * sigma * radius**2 / (4 * times))
    system = System(transmitter=Coil(radius), waveform=Waveform.through([-1e-12, 1e-12], [1, 0], None))
    half_spaces = HalfSpaces(EarthModel(system, instants(times)), instants(times), "dbdt")
    chosen, every = half_spaces.apparent(measured)
    assert [each.conductivity for each in chosen] == pytest.approx([sigma] * 19, rel=1e-3)
    assert (chosen[0].slope < 0, chosen[-1].slope > 0) == (sigma > 0.01, True)
    assert len(every[0]) == 2
    for each in every[0]:
        assert decay(times[:1], Earth.of(each.conductivity), system) == pytest.approx(measured[0], rel=1e-4)
    assert half_spaces.solutions(0, 1.0) == []


def test_inversion_fits_random_earths(full):
    misfits, conductances = [], []
    for seed in range(300) if full else [*range(6), 44, 190]:
        rng = np.random.default_rng(seed)
        count, field = rng.integers(1, 6), ("dbdt", "b")[seed % 2]
        earth = Earth.of(10 ** rng.uniform(-3, 0, count), 10 ** rng.uniform(0.7, 2, count - 1))
        system = replace(GROUND_SYSTEM, transmitter=Coil.square(rng.choice([20.0, 50.0, 200.0])))
        data = decay(TIMES, earth, system, field) * (1 + 0.015 * rng.standard_normal(len(TIMES)))
        gates = instants(TIMES)
        result = invert([Curve(EarthModel(system, gates), gates, field, data, 0.03 * data, TIMES)])
        misfits.append(np.sqrt(np.mean(np.log(decay(TIMES, result.earth, system, field) / data) ** 2)) / 0.03)
        conductances.append(result.earth.diffusion_depth(1e-3) / earth.diffusion_depth(1e-3) - 1)
    fitted, depth = np.mean(np.array(misfits) <= 1.001), np.quantile(np.abs(conductances), [0.5, 0.95])
    print(
        f"{100 * fitted:.1f} % reach rms 1, worst {max(misfits):.2f}; diffusion depth off by {100 * depth} %"
    )
    assert fitted == 1
    assert depth[0] < 0.05


def test_inversion_through_a_change_of_sign():
    system = replace(GROUND_SYSTEM, receiver=Coil(offset=(100, 0, 0)))
    data, gates = decay(system=system), instants(TIMES)
    assert data[0] < 0 < data[-1]
    assert (
        invert([Curve(EarthModel(system, gates), gates, "dbdt", data, 0.03 * np.abs(data), TIMES)]).rms <= 1
    )


def flags(measured, errors=None, one_sign=True):
    errors = 0.01 * np.abs(measured) if errors is None else errors
    return flag_gates(TIMES, measured, errors, [""] * len(TIMES), least_ratio=3, one_sign=one_sign)


@given(st.floats(-3, 0.7), st.floats(-3, 0.7), st.floats(3, 80), st.sampled_from([10.0, 40.0, 200.0]))
def test_no_gate_of_clean_ground_is_flagged(top, bottom, thickness, side):
    system = replace(GROUND_SYSTEM, transmitter=Coil.square(side))
    assert flags(decay(TIMES, Earth.of([10**top, 10**bottom], [thickness]), system)) == [""] * len(TIMES)


def test_a_plateau_of_the_ground_is_not_clipping_though_rounded_to_equal_values():
    """A half-space's closed form, under a loop of 100 m radius on 0.5 S/m."""
    plateau = special.gammainc(2.5, mu_0 * 0.5 * 100**2 / (4 * TIMES)).round(5)
    assert plateau[0] == plateau[5]
    assert flags(plateau) == [""] * len(TIMES)
    assert flags(np.minimum(plateau, 0.9))[:6] == ["saturated"] * 6


def test_faulty_gates_are_told_apart():
    clean = decay()
    wobble = 1 + 0.002 * np.cos(np.arange(26))
    assert flags(np.minimum(clean, clean[3] * 1.1) * wobble)[:5] == ["saturated"] * 4 + [""]
    ringing = clean * np.append([0, 0, 50, -8, 6], np.ones(21))
    assert flags(ringing)[:6] == ["saturated"] * 2 + ["distorted"] * 3 + [""]
    assert flags(clean, np.full(26, clean[20] / 2.9))[19:] == [""] + ["noisy"] * 6
    assert flags(clean * np.where(TIMES > 1.6e-3, -1, 1))[22:] == [""] + ["reversed"] * 3
    assert flags(clean * np.where(np.arange(26) == 9, 1e-6, 1))[8:11] == ["", "distorted", ""]
    assert set(flags(np.zeros(26))) == {"missing"}
    assert set(flags(np.full(26, 1e-6))) == {"saturated"}


def test_sweeps_repeatability_and_one_that_is_off(tmp_path):
    gains = np.array([1.0, 1.01, 0.99, 1.0, 1.2])
    write_table(
        tmp_path / "s.csv",
        {"time (s)": TIMES} | {f"dbdt{n} (T/s)": g * decay() for n, g in enumerate(gains, 1)},
    )
    run = sound(tmp_path, "limits: {sweep_deviation: {max_abs: 5 %}}")
    assert values(run, "repeatability") == pytest.approx([100 * gains.std(ddof=1) / gains.mean()] * 26)
    assert values(run, "sweep_deviation") == pytest.approx([0, 1, -1, 0, 20], abs=1e-5)
    assert run.verdict is Verdict.FAIL


@pytest.mark.parametrize("data", ["s.csv", "[s.csv, s.csv]"])
def test_one_sweep_or_its_copy_shows_no_repeatability(tmp_path, data):
    write_decay(tmp_path / "s.csv", decay(), 1.0)
    assert sound(tmp_path, "limits: {repeatability: {max: 5 %}}", data).verdict is Verdict.INCONCLUSIVE


NOISE = np.random.default_rng(0).standard_normal(26)


@pytest.mark.parametrize("percent", [None, 1.0])
@pytest.mark.parametrize(
    "dead", [0 * NOISE, 0 * NOISE + 1e-6, 1e-9 * NOISE, 1e-6 + 1e-7 * NOISE, np.nan * NOISE]
)
def test_a_dead_sounding_never_passes(tmp_path, dead, percent):
    write_decay(tmp_path / "s.csv", dead, percent)
    assert sound(tmp_path, "limits: {saturated_gates: {max: 30}}").verdict is Verdict.ERROR


def test_without_errors_the_usable_time_is_not_known(tmp_path):
    write_decay(tmp_path / "s.csv", decay())
    limit = "limits: {usable_time: {min: 2 ms}}"
    assert sound(tmp_path, limit).verdict is Verdict.INCONCLUSIVE
    assert sound(tmp_path, limit + ", noise: {dbdt: 1 nT/s}").verdict is Verdict.FAIL
    assert sound(tmp_path, limit + ", noise: {dbdt: 0.1 nT/s}").verdict is Verdict.PASS


@pytest.mark.parametrize(
    ("header", "factor", "field"),
    [
        ("dB/dt (nV/m^2)", 2e9, "dbdt"),
        ("dbdt (V/Am2)", 1.0, "dbdt"),
        ("dbdt (pV/(A*m^4))", 1e12 / 1600, "dbdt"),
        ("voltage (mV)", 2e3 * 0.25 * 100 * 5, "dbdt"),
        ("voltage (uV/A)", -1e6 * 0.25 * 100 * 5, "dbdt"),
        ("b (pT)", 2e12, "b"),
    ],
)
def test_units_of_a_table(tmp_path, header, factor, field):
    write_table(
        tmp_path / "s.csv",
        {"time (ms)": TIMES * 1e3, header: factor * decay(earth=Earth.of(0.04), field=field)},
    )
    system = (
        "{transmitter: {side: 40 m}, current: 2 A, ramp: 5 us, receiver: {side: 0.5 m, turns: 100, gain: 5}}"
    )
    run = sound(tmp_path, system=system)
    assert values(run, "apparent_conductivity") == pytest.approx([0.04] * 26, rel=1e-3)
    assert ("turned over" in said(run)) == (factor < 0)


def test_full_scale_and_overload_codes_mark_saturation(tmp_path):
    volts = 100 * decay()
    write_table(tmp_path / "s.csv", {"time (s)": TIMES, "voltage (V)": np.append(9.9e37, volts[1:])})
    system = SYSTEM_YAML.replace("}, c", "}, receiver: {area: 1 m^2, turns: 100}, c")
    assert values(sound(tmp_path, f"full_scale: {volts[2]} V", system=system), "saturated_gates") == [3]


def two_moments():
    """Raw data of a system whose time zero is the start of the ramp, with its calibration in the header."""
    sweeps, rng = [], np.random.default_rng(1)
    for channel, current, frequency, ramp, times in (
        (1, 1.0, 240, 4e-6, TIMES[:19]),
        (2, 8.0, 30, 6e-6, TIMES),
    ):
        on = 0.25 / frequency
        pulse = Waveform.through([-on, 5e-5 - on, 0, ramp], [0, 1, 1, 0], frequency)
        system = replace(GROUND_SYSTEM, waveform=pulse, low_pass=(LowPass(4.5e5), LowPass(3e5)))
        keys = {
            "CURRENT": current,
            "FREQUENCY": frequency,
            "CHANNEL": channel,
            "RAMP_TIME": ramp,
            "RAMP_TIME_ON": 5e-5,
        }
        keys |= {
            "TX_TURNONTIME": -on,
            "FIELD_SHIFT_FACTOR": 1.04,
            "TIME_DELAY": -2e-6,
            "LOW_PASS": "450000, 1, 3e5, 1",
        }
        for _ in range(3):
            raw = (
                decay(times - 2e-6, Earth.of(0.03), system)
                / 1.04
                * (1 + 1e-4 * rng.standard_normal(len(times)))
            )
            sweeps.append(
                usf_sweep(len(sweeps) + 1, keys, "TIME, VOLTAGE, QUALITY", times, raw, times > 1.5e-5)
            )
    keys = {"CURRENT": 0, "FREQUENCY": 30, "CHANNEL": 6, "SWEEP_IS_NOISE": 1}
    return usf(
        [*sweeps, usf_sweep(7, keys, "TIME, VOLTAGE, QUALITY", TIMES, 3e-9 * (-1) ** np.arange(26), 0)]
    )


def test_usf_with_two_moments_needs_no_settings_and_can_be_reanalysed(tmp_path):
    (tmp_path / "s.usf").write_text(two_moments())
    run = run_text(tmp_path, "- {id: s, step: sounding, data: s.usf, limits: {inversion_misfit: {max: 1}}}")
    assert run.verdict is Verdict.PASS
    found = values(run, "apparent_conductivity")
    assert found == pytest.approx([0.03] * len(found), rel=1e-3)
    assert "rejected in the file: gates 1 to 2." in said(run)
    assert run.measurement("s", "noisy_gates", channel="2").value == 2  # below 3 × 3 nV/m² / 8 A / √3
    assert len(list(run.folder.rglob("*smooth-earth.csv"))) == 1
    assert ("Calibration", "factor 1.04, shift -2 µs") in describe(tmp_path / "s.usf")
    (tmp_path / "s.usf").unlink()
    assert values(reanalyse(run.folder, out=tmp_path / "again"), "apparent_conductivity") == found


@pytest.mark.parametrize("percent", [True, False])
def test_usf_in_volts_with_widths_error_bars_and_a_dummy(tmp_path, percent):
    volts = 2 * 100 * decay(earth=Earth.of(0.03))
    keys = {"CURRENT": 2, "RAMP_TIME": 5e-6, "COIL_SIZE": 100}
    bars = 2.0 if percent else 0.02 * volts
    text = usf(
        [
            usf_sweep(
                1, keys, "INDEX TIME WIDTH VOLTAGE ERROR_BAR", np.arange(26), TIMES, TIMES / 100, volts, bars
            )
        ],
        "V",
    )
    text = text.replace(f"{volts[7]:.6E}", "-999.")
    (sweep,) = parse_sounding(text, "s.usf")
    assert sweep.errors[:7] == pytest.approx(0.02 * volts[:7], rel=1e-5)
    (tmp_path / "s.usf").write_text(text)
    run = sound(tmp_path, data="s.usf", system="{}")
    assert values(run, "apparent_conductivity") == pytest.approx([0.03] * 25, rel=1e-3)
    assert "missing: gate 8." in said(run)


@pytest.mark.parametrize(("receiver", "turns"), [(25.0, 1), (12.5, 2)])
def test_temfast_against_the_late_time_formula(tmp_path, receiver, turns):
    times = np.geomspace(1e-3, 1e-2, 8)
    late = mu_0**2.5 * 0.01**1.5 * (25 * receiver * turns) ** 2 / (20 * np.pi**1.5 * times**2.5)
    blocks = [
        temfast(name, times, np.append(0, k * late[1:]), late / 100, 25, receiver, turns)
        for name, k in (("A1", 1), ("B2", 8))
    ]
    (tmp_path / "s.tem").write_bytes("".join(blocks).encode())
    run = sound(tmp_path, "sounding: B2", "s.tem", "{}")
    assert values(run, "apparent_conductivity") == pytest.approx([0.04] * 7, rel=0.01)
    assert "saturated: gate 1." in said(run)
    assert "no turn-off ramp" in said(run)
    assert ("Current", "3.7 A") in describe(tmp_path / "s.tem")
    with pytest.raises(InputError, match="A1, B2"):
        sound(tmp_path, "", "s.tem", "{}")


USF = usf(
    [usf_sweep(n, {"CURRENT": 1}, "TIME, VOLTAGE", [1e-5, 2e-5, 4e-5], [9e-6, 2e-6, 4e-7]) for n in (1, 2)]
)
TEM = temfast("A", [1e-5, 2e-5], [1e-2, 2e-3], [1e-5, 1e-5])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.usf", USF[: USF.rindex("4.000000E-05")], "line 24.*POINTS: is 3"),
        ("s.usf", USF[: USF.index("/SWEEP_NUMBER: 2")], "SWEEPS: is 2"),
        ("s.usf", USF.replace("V/AM2", "FURLONG"), "line 9.*VOLTAGE_UNITS"),
        ("s.usf", USF.replace("2.000000E-06", "2,0E-06"), "line 18.*3 numbers under 2"),
        ("s.usf", USF.replace("2.000000E-06", "x"), "'x' is not a number"),
        ("s.usf", USF.replace("2.000000E-05", "5E-05"), "must increase"),
        ("s.usf", USF.replace("V/AM2", "V"), "in volts"),
        ("s.usf", USF.replace("/CURRENT: 1", "/TIME_DELAY: 1e-6", 1), "sweeps differ"),
        ("s.usf", "", "neither a USF file"),
        ("s.tem", TEM.replace("I=3.7 A", ""), "no current"),
        ("s.tem", TEM[:-20], "line 10.*five numbers"),
        ("s.csv", "time (us),dbdt\n10,1\n20,0.5\n", "no unit"),
        ("s.csv", "time (us),dbdt (m)\n10,1\n20,0.5\n", "expected T/s"),
        ("s.csv", "time (us),dbdt (nT/s)\n10,1\n10,0.5\n", "line 3.*repeated"),
        ("s.csv", "time (us),dbdt (nT/s),error (%)\n10,1,1\n20,0.5,-1\n", "line 3.*negative"),
        ("s.csv", "time (us),dbdt (nT/s)\n-4,1\n-2,0.5\n", "none of the sounding's gates"),
        ("s.csv", "gate,dbdt (nT/s)\n1,1\n2,0.5\n", "give the system's gates"),
    ],
)
def test_bad_files_are_refused_with_place_and_cause(tmp_path, name, text, message):
    (tmp_path / name).write_bytes(text.encode())
    with pytest.raises(InputError, match=message):
        sound(tmp_path, data=name)


def test_ground_that_no_layers_explain_gives_no_depth(tmp_path):
    write_decay(tmp_path / "s.csv", decay(earth=SITE) * (1 + 0.25 * (-1) ** np.arange(26)), 1.0)
    run = sound(tmp_path, "invert: yes, limits: {depth_of_investigation: {min: 10 m}}")
    assert run.verdict is Verdict.INCONCLUSIVE
    assert "stopped at an rms misfit" in said(run)


def test_usf_needs_no_first_line_and_may_have_a_zero_byte_in_a_remark(tmp_path):
    (tmp_path / "a.usf").write_text(two_moments())
    (tmp_path / "b.usf").write_text("! windy\0\n" + two_moments().partition("\n")[2])
    assert describe(tmp_path / "b.usf") == describe(tmp_path / "a.usf")
