"""Waveforms in text. The samples are made up; each layout follows exports of the instrument that it names."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rxcal.instruments.files import ReadOptions
from rxcal.instruments.files.reading import read_data_file
from rxcal.instruments.files.source import Source
from rxcal.instruments.files.waveforms.timebase import even_spacing, stamped_clock
from rxcal.models.errors import InputError

TIMES = -1e-3 + np.arange(40) * 2e-5
VOLTS = np.round([0.5 * np.cos(6000 * TIMES), 0.25 * np.sin(6000 * TIMES)], 4)
LVM_TOP = (
    "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{}\nTime\t09:00:00.5\n***End_of_Header***\t\n\t\n"
)
SIDE = [
    "Record Length,4.0e+01,",
    "Sample Interval,2.0e-05,",
    ",,",
    "Source,CH{0},",
    "Vertical Units,V,",
    "Pt Fmt,Y,",
]


def rows(form, chosen=range(40), comma=False):
    values = (
        {"n": n, "t": TIMES[n], "ms": TIMES[n] * 1e3, "a": VOLTS[0, n], "b": VOLTS[1, n]} for n in chosen
    )
    text = "".join(form.format(**each, mv=each["b"] * 1e3) + "\n" for each in values)
    return text.replace(".", ",") if comma else text


def lvm_segment(start, names="X_Value\tVoltage_0\tVoltage_1\tComment", gap="\t"):
    facts = {"Samples": "20", "Time": "09:00:01", "Y_Unit_Label": "Volts", "X_Dimension": "Time"}
    facts |= {"X0": f"{start:.10E}", "Delta_X": "2.000000E-5"}
    lines = "".join(f"{key}\t{value}{gap}{value}\t\n" for key, value in facts.items())
    return f"Channels\t2\t\t\n{lines}***End_of_Header***\t\t\t\n{names}\n"


def beside_settings():
    left = SIDE + [",,"] * 40
    return "".join(
        f"{left[n].format(1)},{TIMES[n]:016.12f},{VOLTS[0, n]:9.5f},,"
        f"{left[n].format(2)},{TIMES[n]:.12f},{VOLTS[1, n]},\n"
        for n in range(40)
    )


LAYOUTS = {
    "Rigol DS1000Z": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.000000e-03,2.000000e-05\n"
    + rows("{n},{a:e},{b:e},"),
    "Rigol DS1000E": "X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t:.7e},{a:e},{b:e},"),
    "Rigol DS1000B": ",CH1,CH2\nSecond,Volt,Volt\n" + rows("{t:.5e},{a:e},{b:e}, "),
    "Rigol DHO screen": "Time(s),CH1V,CH2V\n" + rows("{t:+e},{a:+e},{b:+e}"),
    "Rigol DHO memory": "CH1V,CH2V,t0 =-1.000000e-03, tInc = 2.000000e-05,\n" + rows("{a:+e},{b:+e},,"),
    "Tektronix TDS": beside_settings(),
    "Tektronix MSO3000": "Model,MSO3014\nFirmware Version,2.4\n\nPoint Format,Y,\nHorizontal Units,s,\n"
    "Sample Interval,2e-05,\nRecord Length,10000,\nVertical Units,V,V\nVertical Scale,0.2,0.1\n,,\nLabel,,\n"
    "TIME,CH1,CH2\n" + rows("{t:.4e},{a},{b}"),
    "Tektronix MSO5": "Model,MSO54\nChannel,CH1,,Channel,CH2\nHorizontal Units,s,,Horizontal Units,s\n"
    "Sample Interval,2.0e-05,,Sample Interval,2.0e-05\nVertical Units,V,,Vertical Units,mV\n,,,,\n"
    "TIME,CH1,,TIME,CH2\n" + rows("{t:.8e},{a},,{t:.8e},{mv}"),
    "Keysight InfiniiVision": "x-axis,1,2\nsecond,Volt,Volt\n-1.04E-03,,\n-1.02E-03,,+1.0E-03\n"
    + rows("{t:+.5E},{a:+E},{b:+E}")
    + "-200.0E-06,,\n",
    "Keysight Infiniium": ",Channel 1,Channel 2\nRevision:,0,0\nType:,raw,raw\nStart:,0,0\nPoints:,40,40\n"
    "XInc:,2E-05,2E-05\nXOrg:,-1E-03,-1E-03\nXUnits:,Second,Second\nYInc:,1E-5,1E-5\nYUnits:,Volt,Volt\n"
    "Min Bandwidth:,0,0\nData:,\n" + rows("{t:E},{a:E},{b:E}"),
    "Siglent SDS1000X-E": "Record Length,Analog:40\nSample Interval,CH1:0.0000200000 CH2:0.0000200000\n"
    "Vertical Units,CH1:V CH2:V,,\nHorizontal Units,us,,,\nModel Number,SDS1202X-E,,,\nSource,CH1,CH2\n"
    "Second,Volt,Volt\n" + rows("{t: .11f},{a:.5f},{b:.5f}"),
    "settings beside a header": "Record Length,40,,Source,CH1,CH2\nSample Interval,CH1:0.00002,,Second,Volt,Volt\n"
    + rows("Horizontal Scale,0.00025,,{t},{a},{b}", [0])
    + rows(",,,{t},{a},{b}", range(1, 40)),
    "Siglent without sources": "Record Length,Analog:40\nSample Rate,1000000000.0\nHorizontal Scale, 0.0001\n"
    "Second,Volt,Volt\n" + rows("{t:.11f},{a:.5f},{b:.5f},"),
    "Siglent SDS2000X": "Record Length,Analog:40\nSample Interval,2.000000E-05\nVertical Units,V,\n"
    "Horizontal Units,s\nSource,C1,C2\nSecond,Value,Value\n" + rows("{t:E},{a:E},{b:E}"),
    "PicoScope": "Time, Channel A, Channel B\n(ms), (V), (mV)\n\n" + rows("{ms:.8f}, {a:.8f}, {mv:.8f}"),
    "PicoScope in German": "Zeit;Kanal A;Kanal B\n(ms);(V);(mV)\n\n"
    + rows("{ms:.8f};{a:.8f};{mv:.8f}", comma=True),
    "Digilent WaveForms": "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 50000Hz\n#Samples: 40\n"
    "#Channel 1: Range: 200 mV/div Offset: 0 V\n#Frequency: 1 kHz\n\nTime (s),Channel 1 (V),Channel 2 (V)\n"
    + rows("{t},{a},{b}"),
    "units after 'in'": "in s,C1 in V,C2 in V\n" + rows("{t:E},{a:E},{b:E}"),
    "columns in another order": "CH2 (V),CH1 (V),time (s)\n" + rows("{b},{a},{t}"),
    "index and time": "Sample  Time (ms)  CH1 (V)  CH2 (mV)\n" + rows("{n} {ms:.2f} {a} {mv}"),
    "LabVIEW, no times": (LVM_TOP.format("No") + lvm_segment(-1e-3) + rows("\t{a:f}\t{b:f}")).replace(
        ".", ","
    ),
    "LabVIEW, times for each": LVM_TOP.format("Multi")
    + lvm_segment(-1e-3, "X_Value\tVoltage_0\tX_Value\tVoltage_1\tComment", "\t\t")
    + rows("{t:f}\t{a:f}\t{t:f}\t{b:f}\ta remark", [0])
    + rows("{t:f}\t{a:f}\t{t:f}\t{b:f}", range(1, 40)),
    "LabVIEW, two segments": LVM_TOP.format("No")
    + lvm_segment(-1e-3)
    + rows("\t{a:f}\t{b:f}", range(20))
    + "\t\n"
    + lvm_segment(-6e-4)
    + rows("\t{a:f}\t{b:f}", range(20, 40)),
}
PLAIN = "time (s),CH1 (V),CH2 (V)\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("waveforms") / "scope.csv"

    def read(text, **options):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return read_data_file(path, ReadOptions(**options))

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_waveforms(read, layout):
    found = read(LAYOUTS[layout])
    assert found.channels == (("Voltage_0", "Voltage_1") if "LabVIEW" in layout else ("CH1", "CH2"))
    assert (found.rate, found.units) == (50_000, ())
    assert found.start == pytest.approx(-1e-3, abs=1e-12)
    assert found.samples == pytest.approx(VOLTS, abs=1e-12)


@pytest.mark.parametrize(
    ("layout", "said"),
    [
        ("Tektronix MSO3000", "header counts 10000 samples; the 40"),
        ("Siglent without sources", "header's 1 GHz was not used"),
        ("Keysight InfiniiVision", "left out"),
        ("PicoScope", "'Channel A' is CH1"),
        ("LabVIEW, two segments", "joined"),
    ],
)
def test_assumptions_are_recorded(read, layout, said):
    assert said in " ".join(read(LAYOUTS[layout]).origins[0].assumptions)


def without(line, text):
    lines = text.splitlines(keepends=True)
    return "".join(lines[: line - 1] + lines[line:])


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (without(12, PLAIN + rows("{t:.5f},{a},{b}")), {}, "line 12: there is a gap after sample 10"),
        (without(12, LAYOUTS["Rigol DS1000Z"]), {}, "line 12: there is a gap"),
        (PLAIN + rows("{t:.5f},{a},{b}") * 2, {}, "line 42: time stands still or runs backwards"),
        (PLAIN + rows("{n},{a},{b}", [*range(20), *range(19, 40)]), {}, "line 22: time stands still"),
        (PLAIN + "".join(f"{n + max(n - 50, 0) / 20},0,0\n" for n in range(100)), {}, "not evenly spaced"),
        (PLAIN + "".join(f"{n},0,{'' if n % 2 else 1}\n" for n in range(41)), {}, "different rates"),
        (PLAIN + "".join(f"{n},0,{'' if n > 19 else 1}\n" for n in range(40)), {}, "different lengths"),
        (PLAIN + rows("{t},{a},"), {}, "CH2 has no samples"),
        (PLAIN + "0,1,2\n1,clip,2\n2,1,2\n", {}, "line 3: 'clip'"),
        (PLAIN + "0,1,2\n,1,2\n2,1,2\n", {}, "line 3: sample 2 has no valid time"),
        ("time (s),CH1 (V),time (ms),CH2 (V)\n" + rows("{t},{a},{t},{b}"), {}, "different rates"),
        ("time (s),CH1 (V),time (s),CH2 (V)\n0,1,5,1\n1,1,6,1\n2,1,7,1\n", {}, "CH2 starts 5 s after CH1"),
        (LAYOUTS["LabVIEW, two segments"].replace("-6.0", "-5.8"), {}, "does not continue"),
        (LAYOUTS["Tektronix TDS"].replace("Fmt,Y", "Fmt,ENV"), {}, "peak detection"),
        (LAYOUTS["Tektronix MSO3000"].replace("Units,s", "Units,Hz"), {}, "spectrum"),
        ("Sample Interval,1e-3\nVertical Units,V\n-100\n25\n117\n", {}, "may be counts"),
        ("X,CH 1 (V)\n" + rows("{t},{a}"), {}, "units: {time: s}"),
        ("X,CH 1 (V)\n" + rows("{t},{a}"), {"units": {"*": "V"}}, "units: {time: s}"),
        ("time (s),CH1\n" + rows("{t},{a}"), {"full_scale": 1}, "units: {CH1: V}"),
        ("time (s),CH1 (Vpp)\n" + rows("{t},{a}"), {}, "'Vpp' of CH1 is not a known unit"),
        ("dt,0.02\nTime unit,ms\nCH1 (V)\n" + rows("{a}"), {}, "set sample_rate"),
        ("CH1 (V),CH2 (V)\n" + rows("{a},{b}"), {}, "set sample_rate"),
        ("Sample rate;48.000\nCH1 (V);CH2 (V)\n" + rows("{a};{b}", comma=True), {}, "set sample_rate"),
        (PLAIN + rows("{t},{a},{b}"), {"sample_rate": 48e3}, "50 kHz, but sample_rate says 48 kHz"),
        (PLAIN + rows("{t},{a},{b}"), {"channels": ("CH1", "ch1")}, "CH1 twice"),
        (PLAIN + rows("{t},{a},{b}"), {"channels": ("CH3",)}, "no channel CH3; it has CH1, CH2"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused(read, text, options, said):
    with pytest.raises(InputError) as refusal:
        read(text, **options)
    assert said in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows("{a},{b}"), {"sample_rate": 5e4, "units": {"*": "V"}}),
        (rows("{ms},{a},{b}"), {"sample_rate": 5e4, "units": {"*": "V"}}),
        (rows("{n},{a},{b}"), {"sample_rate": 5e4, "units": {"CH": "V"}}),
        (rows("{a} {ms} {mv}"), {"columns": {"time": "2"}, "units": {"time": "ms", "CH1": "V", "CH2": "mV"}}),
        ("# Sample rate: 50 kHz\nCH2 (V),CH1 (V)\n" + rows("{b},{a}"), {"channels": ("CH1", "CH2")}),
        ("t (s),Rx (V),Spare,Tx (V)\n" + rows("{t},{a},0,{b}"), {"channels": ("Rx", "Tx")}),
        (PLAIN + rows("{t},{a},{b}") + "-0.0002,0.1", {}),
    ],
    ids=range(7),
)
def test_settings_supply_what_the_file_lacks(read, text, options):
    found = read(text, **options)
    assert found.rate == 50_000
    assert found.samples == pytest.approx(VOLTS)


def test_brackets_may_belong_to_the_name_where_a_units_row_follows(read):
    found = read("Time,Channel A,average(A)\n(ms),(V),(mV)\n\n" + rows("{ms},{a},{mv}"))
    assert found.channel("average(A)") == pytest.approx(VOLTS[1])


def test_settings_padded_by_a_spreadsheet_are_not_taken_to_stand_beside_the_data(read):
    top = "Record Length,40,,,\nVertical Units,V,V,V,V\nTime (s),CH1,CH2,CH3,CH4\n"
    assert read(top + rows("{t},{a},{b},1,2")).samples[:2] == pytest.approx(VOLTS)


def test_invalid_samples_are_kept_for_the_step_to_flag(read):
    found = read("time (s),CH1 (mV),I (mA)\n0,1,2\n1,∞,2\n2,9.9e37,2\n3,,2\n4,NaN,2\n")
    assert found.samples[0] == pytest.approx([1e-3, np.inf, 9.9e37, np.nan, np.nan], nan_ok=True)
    assert (found.units, found.samples[1, 0]) == (("V", "A"), 0.002)


def stamped(times, style):
    return "time (s),CH1 (V)\n" + "".join(f"{time:{style}},0.5\n" for time in times)


RATES = st.sampled_from([1000, 8000, 16384, 25600, 44100, 48000, 96000, 390625]) | st.floats(500, 4e5)
STYLES = st.sampled_from([".3f", ".4f", ".5f", ".6f", ".9f", ".2e", ".3e", ".4e", ".6e", "g"])


def last_digit(times, style):
    if style[-1] == "f":
        return 10.0 ** -int(style[1])
    return 10.0 ** (np.floor(np.log10(np.abs(times).max())) - (5 if style == "g" else int(style[1])))


@settings(max_examples=150)
@given(RATES, STYLES, st.integers(200, 700), st.sampled_from([0, -0.5, -0.1234]))
def test_rounded_stamps_give_the_rate(read, rate, style, count, trigger):
    times = (np.arange(count) + trigger * count) / rate
    grain = last_digit(times, style) * rate  # in intervals
    assume(grain < 8 and not 0.85 < grain < 1.15)  # near 1, rounding looks like a lost or repeated sample
    found = read(stamped(times, style))
    assert found.samples.shape == (1, count)
    assert abs(found.rate / rate - 1) <= 2 * grain / count + 1e-12


@settings(max_examples=150)
@given(RATES, STYLES, st.integers(200, 700), st.floats(0.01, 0.99), st.integers(1, 3))
def test_a_lost_sample_is_never_taken_for_rounding(read, rate, style, count, place, lost):
    times = np.delete(np.arange(count), int(place * (count - 5)) + 1 + np.arange(lost)) / rate
    grain = last_digit(times, style) * rate
    assume(grain <= 0.5 or grain == pytest.approx(1, rel=1e-12))
    with pytest.raises(InputError, match=r"a gap|not evenly"):
        read(stamped(times, style))


@pytest.mark.parametrize("start", [0, 86_000, 1.7e9])
def test_the_size_of_the_stamps_hides_no_gap(read, start):
    times = start + np.arange(400) / 48_000
    assert read(stamped(times, ".6f")).rate == pytest.approx(48_000, rel=1e-5)
    with pytest.raises(InputError, match="gap after sample 200"):
        read(stamped(np.delete(times, 200), ".6f"))


def test_campaign_of_rounded_stamps_with_and_without_a_gap(full):
    """Stamps rounded to at most half an interval, in records that span several of the reader's blocks."""
    random, source, worst = np.random.default_rng(11), Source(Path(__file__)), 0.0
    for _ in range(3000 if full else 40):
        rate, count = 10 ** random.uniform(1, 9), int(10 ** random.uniform(1.5, 5))
        times = (np.arange(count) + random.choice([0, -0.5, random.uniform(-1, 30)]) * count) / rate
        grain = 10 ** np.floor(np.log10(random.uniform(0.001, 0.5) / rate))
        if random.random() < 0.5:  # significant digits, not fixed decimals
            decades = 10 ** np.floor(np.log10(np.abs(times) + 1e-300))
            stamps = np.round(times / (grain * decades / decades.max())) * (grain * decades / decades.max())
        else:
            stamps = np.round(times / grain) * grain
        found = stamped_clock(source, even_spacing(source, stamps, lambda row: row), 1.0, None).rate
        worst = max(worst, abs(found / rate - 1) * count)
        with pytest.raises(InputError, match=r"a gap|not evenly"):
            even_spacing(source, np.delete(stamps, random.integers(1, count - 1)), lambda row: row)
    print(f"worst drift over a record: {worst:.2f} intervals")
    assert worst < 1


def test_sample_rate_vouches_for_stamps_that_look_like_lost_samples(read):
    text = stamped(np.arange(2000) / 96_000, ".5f")
    with pytest.raises(InputError, match="set sample_rate"):
        read(text)
    assert read(text, sample_rate=96_000).rate == 96_000


@settings(max_examples=400)
@given(
    st.sampled_from(sorted(LAYOUTS)),
    st.lists(
        st.tuples(st.integers(0, 700), st.integers(0, 40), st.text(',;\t "\n\r#.-e019:()[]/µ\0', max_size=4))
    ),
)
def test_damaged_text_is_read_or_refused_but_never_crashes(read, layout, edits):
    text = LAYOUTS[layout]
    for place, removed, inserted in edits:
        text = text[:place] + inserted + text[place + removed :]
    try:
        found = read(text)
    except InputError as error:
        assert error.file == "scope.csv"
    else:
        assert found.origins[0].sha256


@pytest.mark.parametrize(
    ("text", "options", "rate", "warned"),
    [
        (
            "Delta_X,0.000005\nCH1 (V),CH2 (V)\n" + rows("{a},{b}"),
            {"sample_rate": 192e3},
            192e3,
            "that of `sample_rate`",
        ),
        (
            "Delta_X,0.000005\nCH1 (V),CH2 (V)\n" + rows("{a},{b}"),
            {},
            200e3,
            "192 kHz or 204.8 kHz would read",
        ),
        ("Delta_X,5.000000e-6\nCH1 (V),CH2 (V)\n" + rows("{a},{b}"), {}, 200e3, ""),
        ("dt,0.001\nCH1 (V),CH2 (V)\n" + rows("{a},{b}"), {}, 1e3, ""),
        ("dt,0.000021\nRate,48000\nCH1 (V),CH2 (V)\n" + rows("{a},{b}"), {}, 48e3, ""),
        ("Rate,96000\ntime (us),CH1 (V),CH2 (V)\n" + rows("{n}0,{a},{b}"), {}, 96e3, "add up an interval"),
        ("Gain: 100\nRate,96000\nCH1 (V),CH2 (V)\n" + rows("{a},{b}"), {}, 96e3, "Gain = 100, which was not"),
        ("# a remark\0\nVertical Scale,0.5\nRate,96000\nCH1 (V),CH2 (V)\n" + rows("{a},{b}"), {}, 96e3, ""),
    ],
    ids=range(8),
)
def test_what_could_change_a_value_is_used_or_named(read, text, options, rate, warned):
    found = read(text, **options)
    assert found.rate == rate
    assert [warned in each for each in found.origins[0].warnings] == [True] * bool(warned)
