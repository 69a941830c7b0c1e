"""The profile-driven digitiser and the meter, against mocks on loopback."""

import dataclasses
import json
import math
import struct

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from mock_instruments import SCOPES, mock_bench
from pymeasure.adapters.protocol import ProtocolAdapter
from support import evaluate_text, run_text, said, write_procedure

from rxcal.bench import InputError, Verdict, check
from rxcal.bench.bench_file import load_bench
from rxcal.bench.digitiser_profile import PROFILES, read_profile, shipped_profiles
from rxcal.bench.running.runner import unit_serial
from rxcal.instruments import Acquisition, InstrumentError, ReceiverSetup
from rxcal.instruments.drivers import scpi_digitiser
from rxcal.instruments.drivers.digitiser_commands import CHANNEL_NAMES, fault_in, fill
from rxcal.instruments.drivers.scpi_digitiser import ScpiDigitiser
from rxcal.instruments.link import Link
from rxcal.instruments.simulator.mishaps import MISHAPS, Port
from rxcal.instruments.simulator.server import serve
from rxcal.instruments.simulator.visa_library import SimulatedVisa
from rxcal.instruments.simulator.world import World
from rxcal.models.clipping import clipping
from rxcal.procedures.yaml_file import parse_yaml

SHIPPED = (PROFILES / "keysight-infiniivision.yaml").read_text("utf-8")
NOWHERE = {"generator": "GPIB0::1::INSTR", "scope": "GPIB0::2::INSTR"}  # for files that are only read
GAIN = """
- id: gain
  step: channel_gain
  amplitude: 200 mV
  frequency: 1 kHz
  repeats: 2
  duration: 50 ms
  settle: 0 s
  limits:
    gain: {nominal: 1, tolerance: 5 %}
"""
BRIEF = Acquisition(0.01, 48e3, 0.4)


@pytest.fixture
def world():
    with mock_bench() as served:
        yield served


def write_bench(folder, addresses, profile="keysight-infiniivision", channels="CH1, CH2", meter=False):
    text = f"""visa_library: "@py"
wiring: {{max_input: 1 V, feeds: {{1: [CH1, CH2]}}}}
instruments:
  scope:
    role: receiver
    driver: scpi-digitiser
    profile: {profile}
    address: {addresses["scope"]}
    channels: [{channels}]
    sample_rate: 48 kHz
    full_scale: 400 mV
  generator: {{role: generator, driver: keysight-33500, address: '{addresses["generator"]}', accuracy: 1 %}}
"""
    if meter:
        text += (
            f"  meter: {{role: meter, driver: hp-34401a, address: '{addresses['meter']}', accuracy: 0.1 %}}\n"
        )
    (folder / "bench.yaml").write_text(text, "utf-8")
    return folder / "bench.yaml"


def digitiser(world, text=SHIPPED, inputs=(1, 2)):
    """The driver on the mock, in this process: a time-out takes no time."""
    world.generator.outputs["1"].on = True
    link = Link("scope", "TCPIP::scope::5025::SOCKET", SimulatedVisa.of(world))
    options = {"profile": read_profile(parse_yaml(text, "profile.yaml")), "inputs": inputs}
    driver = ScpiDigitiser(ReceiverSetup("scope", tuple(f"CH{n}" for n in inputs), "", link, options))
    driver.identify()
    return driver


def test_a_run_measures_the_true_gain_and_phase_at_the_oscilloscopes_own_rate(world, tmp_path):
    steps = (
        GAIN + "- {id: eq, step: equal_amplitude, amplitude: 200 mV, frequencies: [4 kHz], duration: 50 ms}"
    )
    result = run_text(tmp_path, steps, bench=write_bench(tmp_path, world.addresses), serial="U7")
    assert result.verdict is Verdict.PASS, said(result)
    for channel, gain in (("CH1", 1), ("CH2", 0.98)):
        measured = result.measurement("gain", "gain", channel=channel)
        assert measured.value == pytest.approx(gain * world.generator.outputs["1"].gain, rel=1e-3)
        assert measured.uncertainty == pytest.approx(0.01 / math.sqrt(3), rel=0.05)
    assert result.measurement("eq", "phase_difference").value == pytest.approx(-360 * 4e3 * 10e-6, abs=0.1)
    assert not any(output.on for output in world.generator.outputs.values())


def test_the_digitisers_own_errors_enter_the_uncertainty_or_are_warned_of(world, tmp_path):
    steps = GAIN + "    amplitude_mismatch: {max_abs: 3 %}\n"
    bench = write_bench(tmp_path, world.addresses)
    assert "gives no accuracy for 'scope'" in said(run_text(tmp_path, steps, bench=bench))
    bench.write_text(bench.read_text().replace("400 mV", "400 mV\n    accuracy: 1 %"))
    result = run_text(tmp_path, steps, bench=bench)
    mismatch = result.measurement("gain", "amplitude_mismatch")
    assert (mismatch.verdict, mismatch.uncertainty) == (
        "INCONCLUSIVE",
        pytest.approx(2 / math.sqrt(3), rel=0.02),
    )
    assert result.measurement("gain", "gain", channel="CH1").uncertainty == pytest.approx(0.00816, rel=0.02)


def test_a_saturated_converter_is_an_error(world, tmp_path):
    world.scope.gains[1] = 2.6  # 520 mV, and the converter ends at 508 mV
    result = run_text(tmp_path, GAIN, bench=write_bench(tmp_path, world.addresses), serial="U7")
    assert result.verdict is Verdict.ERROR
    assert "CH2 at 1 kHz is clipped" in said(result)


def test_a_users_profile_is_kept_with_the_run(world, tmp_path):
    (tmp_path / "mine.yaml").write_text(SHIPPED.replace("inputs: 4", "inputs: 3"), "utf-8")
    result = run_text(tmp_path, GAIN, bench=write_bench(tmp_path, world.addresses, "mine.yaml"), serial="U7")
    used = load_bench(tmp_path / "bench.yaml").entries["receiver"].options["profile"]
    (tmp_path / "mine.yaml").unlink()
    assert result.verdict is Verdict.PASS
    assert used.inputs == 3
    assert load_bench(result.folder / "bench.yaml").entries["receiver"].options["profile"] == used


def test_the_meter_replaces_the_generators_accuracy_and_level(world, tmp_path):
    world.generator.outputs["1"].gain = 1.008
    result = run_text(tmp_path, GAIN, bench=write_bench(tmp_path, world.addresses, meter=True), serial="U7")
    gain = result.measurement("gain", "gain", channel="CH1")
    assert result.verdict is Verdict.PASS
    assert gain.value == pytest.approx(1, abs=1e-3)
    assert 0.001 / math.sqrt(3) < gain.uncertainty < 0.001


@pytest.mark.parametrize(("loading", "words"), [(0.5, "the load in the bench file"), (10, "overload")])
def test_the_meter_catches_a_wrong_load(world, tmp_path, loading, words):
    world.meter.loading = loading
    result = run_text(tmp_path, GAIN, bench=write_bench(tmp_path, world.addresses, meter=True), serial="U7")
    assert result.verdict is Verdict.ERROR
    assert words in said(result)
    assert not any(output.on for output in world.generator.outputs.values())


def test_the_rate_and_full_scale_are_the_instruments_own(world):
    record = digitiser(world, inputs=(3, 1)).record(BRIEF)
    assert record.rate == pytest.approx(6250 / 0.011)
    assert record.full_scale == pytest.approx(127 * 0.8 / 200)
    assert record.channel("CH3").std() / record.channel("CH1").std() == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("code", [1, 255])
def test_one_saturated_sample_shows_as_clipping(world, monkeypatch, code):
    trace = world.scope._trace

    def spiked():
        trace()[0][100] = code
        return trace()

    monkeypatch.setattr(world.scope, "_trace", spiked)
    record = digitiser(world).record(BRIEF)
    assert all("reaches the full scale" in clipping(row, record.full_scale) for row in record.samples)


@pytest.mark.parametrize(
    ("deaf_to", "words"),
    [
        ({"DIG"}, "timeout"),
        ({"DIG", "DISP:CLE"}, "an old one"),
        ({"WAV:SOUR"}, "not CHAN1"),
    ],
)
def test_an_old_record_is_never_returned(world, deaf_to, words):
    driver, long_enough = digitiser(world), dataclasses.replace(BRIEF, duration=0.1)
    driver.record(long_enough)
    world.scope.deaf_to = deaf_to
    with pytest.raises(InstrumentError, match=words):
        driver.record(long_enough)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"holes": 3}, "3 of the 6250 samples were not acquired"),
        ({"points": 400}, "below the 48 kHz asked for"),
        ({"deaf_to": {"TIM:RANG"}}, "less than the 10 ms asked for"),
        ({"deaf_to": {"CHAN2:RANG"}}, "CH2 clips at 25.4 V"),
        ({"deaf_to": {"CHAN2:PROB"}}, "after ':CHAN2:PROB\\?': the reply is '10', not 1"),
    ],
)
def test_a_record_that_is_not_what_was_asked_for_is_refused(world, change, words):
    vars(world.scope).update(change)
    with pytest.raises(InstrumentError, match=words):
        digitiser(world).record(BRIEF)


@pytest.mark.parametrize("mishap", [each for each in MISHAPS if each not in ("repeated", "stale")])
def test_a_mishap_at_any_message_gives_an_error_or_the_right_record(world, monkeypatch, mishap, full):
    monkeypatch.setattr(scpi_digitiser, "_ARMING", 0.02)
    world.scope.points, port, errors = 200, world.ports["scope"], 0
    driver, brief = digitiser(world), Acquisition(0.002, 48e3, 0.4)
    first = port.count
    driver.record(brief)
    messages = port.count - first
    for index in range(1, messages + 1) if full else range(messages - 15, messages + 1):
        world.scope.gains[0] = 1 + index % 2  # so that the record before is a wrong one
        port.once = {port.count + index: mishap}
        try:
            record = driver.record(brief)
        except InstrumentError:
            errors += 1
            port.once = {}
            record = driver.record(brief)
        expected = [gain * world.generator.outputs["1"].level for gain in world.scope.gains[:2]]
        assert record.samples.shape == (2, 200)
        assert record.samples.max(axis=1) == pytest.approx([min(each, 0.508) for each in expected], abs=0.02)
    assert errors


def test_another_instrument_is_refused_before_any_command(world):
    with pytest.raises(InstrumentError, match="its profile is for DHO8"):
        digitiser(world, SHIPPED.replace("[DSO-X 2, MSO-X 2, DSO-X 3,", "[DHO8,"))
    assert world.ports["scope"].count == 1


POLLED = """
inputs: 2
max_points: 1000
durations: [1 us, 2 us, 5 us]
errors: "*ESR?"
setup: ["TDIV {duration/10}", {set: RATE, to: "{sample_rate}"}, "LEN {points}"]
each_channel: ["C{channel}:VDIV {full_scale/4}"]
start: [ARM]
started: {ask: "STATE?", expect: BUSY}
done: {ask: "STATE?", expect: IDLE}
data: "C{channel}:DATA?"
format: int16
byte_order: big
clipped: [-2048, 2047]
points: {ask: "LEN?"}
sample_rate: {ask: "RATE?"}
volts_per_code: 0.0005
"""


def test_the_exact_exchange_with_a_digitiser_that_is_polled():
    exchange = [("*CLS", None), ("TDIV 2e-07", None), ("RATE 2000000", None), ("RATE?", "2.0E+6")]
    exchange += [("LEN 3", None), ("C2:VDIV 0.25", None), ("*ESR?", "0"), ("ARM", None)]
    exchange += [("STATE?", reply) for reply in ("IDLE", "BUSY", "BUSY", "IDLE")]
    exchange += [("LEN?", "3"), ("RATE?", "2.0E+6"), ("C2:DATA?", b"#16" + struct.pack(">3h", -2, 10, 2000))]
    adapter = ProtocolAdapter([*exchange, ("*ESR?", "0")])
    options = {"profile": read_profile(parse_yaml(POLLED, "polled.yaml")), "inputs": (2,)}
    record = ScpiDigitiser(ReceiverSetup("it", ("CH2",), "", adapter, options)).record(
        Acquisition(1.5e-6, 2e6, 1)
    )
    assert record.samples.tolist() == [pytest.approx([-0.001, 0.005, 1.0])]
    assert (record.rate, record.full_scale) == (2e6, pytest.approx(1.0235))


def test_a_record_that_never_finishes_times_out(world, monkeypatch):
    monkeypatch.setattr(scpi_digitiser, "_ARMING", 0.02)
    with pytest.raises(InstrumentError, match="timeout: no finished record"):
        digitiser(world, SHIPPED.replace('"*OPC?", expect: "1"', '"*OPC?", expect: "2"')).record(BRIEF)


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ('":TIM:RANG {duration}"', '":TIM:RANG {duration};*RST"', "without ';'"),
        ('":TIM:RANG {duration}"', r'":TIM:RANG {duration}\n*RST"', "on one line"),
        ('":TIM:RANG {duration}"', '":TIM:RANG {duration.__class__}"', "no placeholder"),
        ('":TIM:RANG {duration}"', '":TIM:RANG {duration:>99999999}"', "no placeholder"),
        ('":TIM:RANG {duration}"', '":TIM:RANG {duration/0}"', "factor of zero"),
        ('":TIM:RANG {duration}"', '":TIM:RANG {channel}"', "cannot use {channel} here"),
        ('":TIM:RANG {duration}"', '":TIM:RANG?"', "is a query"),
        ('":TIM:RANG {duration}"', '":TIM:RANG #9"', "swallow"),
        ('":TIM:RANG {duration}"', "[a, b]", "write a command in quotes"),
        ("to: MAIN", 'to: "MAIN;*RST"', "without ';'"),
        ("to: MAIN", r'to: "MAIN\0"', "printable ASCII"),
        ("to: MAIN", "too: MAIN", "did you mean 'to'"),
        ('":TIM:MODE"', '":TIM:MODE X"', "header alone"),
        ('data: ":WAV:DATA?"', 'data: ":WAV:DATA"', "must be one query"),
        ('points: {ask: ":WAV:PRE?"', 'points: {ask: ":WAV:PRE?;*RST"', "without ';'"),
        ('done: {ask: "*OPC?"', r'done: {ask: "*OPC?\r"', "printable ASCII"),
        ("format: uint8", "format: int16", "needs a `byte_order`"),
        ("clipped: [1, 255]", "clipped: [1, 65535]", "within 0 to 255"),
        ("missing: [0]", "missing: [-1]", "within 0 to 255"),
        ("missing: [0]", "misssing: [0]", "did you mean 'missing'"),
        ("field: 3", "field: 0", "greater than or equal to 1"),
    ],
)
def test_a_bad_profile_is_refused_at_its_line(tmp_path, right, wrong, words):
    (tmp_path / "mine.yaml").write_text(SHIPPED.replace(right, wrong), "utf-8")
    with pytest.raises(InputError) as caught:
        load_bench(write_bench(tmp_path, NOWHERE, "mine.yaml"))
    assert words in caught.value.cause
    assert str(caught.value.file).endswith("mine.yaml")
    assert caught.value.line == SHIPPED[: SHIPPED.index(right)].count("\n") + 1


def inline(**changes):
    return json.dumps(yaml.safe_load(SHIPPED) | changes)


@pytest.mark.parametrize(
    ("options", "line", "words"),
    [
        ({"profile": "keysight-infinivision"}, 7, "did you mean 'keysight-infiniivision'"),
        ({"profile": ""}, 4, "needs a `profile:`"),
        ({"profile": "[a]"}, 7, "profile"),
        ({"profile": inline(select=[])}, 7, "every channel would be the same"),
        ({"profile": inline(interval=None)}, 7, "either `interval` or `sample_rate`"),
        ({"profile": inline(errors="A?;B")}, 7, "without ';'"),
        ({"profile": inline(volts_per_code=0)}, 7, "volts_per_code"),
        ({"channels": "CH1, CH2, CH5"}, 9, "CH5 would be input 5"),
        ({"channels": "CH2, DIFF, CH1"}, 9, "would both be input 2"),
    ],
)
def test_a_bad_bench_entry_is_refused_at_its_line(tmp_path, options, line, words):
    with pytest.raises(InputError) as caught:
        load_bench(write_bench(tmp_path, NOWHERE, **options))
    assert words in caught.value.cause
    assert caught.value.line == line


def test_the_profile_says_whose_serial_number_it_is(tmp_path):
    for changes, serial in (({}, ""), ({"is_the_unit": True}, "MY001")):
        bench = load_bench(write_bench(tmp_path, NOWHERE, inline(**changes)))
        assert unit_serial(bench, {"receiver": "KEYSIGHT,DSO-X 3034T,MY001,1"}) == serial


def test_a_record_beyond_the_profiles_memory_is_refused_up_front(tmp_path):
    steps = write_procedure(tmp_path, GAIN.replace("50 ms", "22 s"))
    with pytest.raises(InputError, match="more than the 1000000 samples"):
        check(steps, bench=write_bench(tmp_path, NOWHERE))


def test_a_triggered_step_needs_the_trigger_to_be_wired(tmp_path):
    steps = write_procedure(
        tmp_path, "- {id: p, step: prbs_calibration, order: 7, chip_rate: 5 kHz, triggered: true}"
    )
    with pytest.raises(InputError, match="trigger"):
        check(steps, bench=write_bench(tmp_path, NOWHERE))


@given(
    st.lists(st.sampled_from([*'{}{}*/.;\n "0a[]!:', "channel", "points", "{points}", "{channel*2}"])).map(
        "".join
    )
)
def test_an_accepted_text_fills_to_one_plain_command(text):
    if fault_in(text, CHANNEL_NAMES) is None:
        filled = fill(text, dict.fromkeys(CHANNEL_NAMES, 2))
        assert filled.isprintable()
        assert not set(";{}") & set(filled)


@pytest.mark.parametrize(
    ("deaf_to", "words"), [({"NEW DATA", "DISP:CLE"}, "an earlier record"), ({"SOURCE"}, "read twice")]
)
def test_a_record_that_is_handed_over_again_ends_the_run(world, tmp_path, deaf_to, words):
    world.scope.deaf_to = deaf_to
    result = run_text(tmp_path, GAIN, bench=write_bench(tmp_path, world.addresses), serial="U7")
    assert result.verdict is Verdict.ERROR and words in said(result)


@pytest.mark.parametrize("triggered", [False, True])
@pytest.mark.parametrize("profile", shipped_profiles())
def test_a_sequence_through_each_oscilloscope_gives_the_units_response(tmp_path, profile, triggered):
    world = World(2, ["delay-mismatch"])
    world.ports["scope"] = Port(SCOPES[profile](world))
    step = """
    - {id: p, step: prbs_calibration, order: 7, chip_rate: 8 kHz, amplitude: 200 mV, duration: 0.29 s,
       settle: 0 s, repeatability: false, report_at: [1030 Hz, 3030 Hz]}
    """
    with serve(world) as addresses:
        bench = write_bench(tmp_path, addresses, profile)
        bench.write_text(bench.read_text().replace("max_input: 1 V", f"max_input: 1 V, trigger: {triggered}"))
        result, _ = evaluate_text(tmp_path, step, bench=bench, world=world, library="@py")
    for frequency in (1030, 3030):
        first, second = world.unit.response(np.array([frequency], float))[:, 0]

        def found(name, channel="CH2", frequency=frequency):
            return result.measurement("p", name, channel=channel, frequency=frequency)

        assert found("gain").value == pytest.approx(abs(second) * world.generator.outputs["1"].gain, rel=3e-3)
        assert found("phase_difference").value == pytest.approx(np.angle(second / first, deg=True), abs=0.15)
        if triggered:
            phase = found("phase", "CH1")
            assert abs(phase.value - np.angle(first, deg=True)) < phase.expanded < 360 * frequency * 25e-6
            assert phase.budget[0].source == "trigger of the digitiser"
