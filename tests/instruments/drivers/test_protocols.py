"""The exact commands and replies of each generator and of the meter.

A line of a transcript is a command, or `query -> reply`. After `|` stands the command that the driver sends
if the reply is another.
"""

import math
import re
import struct

import numpy as np
import pytest
from pymeasure.test import expected_protocol

from rxcal.instruments import Arbitrary, InstrumentError, Sine
from rxcal.instruments.drivers import find_driver, rigol_dg
from rxcal.instruments.link import Link
from rxcal.instruments.simulator.visa_library import SimulatedVisa
from rxcal.instruments.simulator.world import World

SLOW_SINE = Sine(1 / 1024, 0.2)
STEPS = Arbitrary(np.array([0.5, 0.25, 0, -0.5, -0.5, 0, 0.25, 0.5]), 1234.5678, 0.4)
BLOCK = "SOUR1:DATA:ARB:DAC RXCAL,<block>"
BLOCKS = {
    BLOCK: b"SOUR1:DATA:ARB:DAC RXCAL,#264%b\n"
    % (struct.pack("<8h", 32767, 16384, 0, -32767, -32767, 0, 16384, 32767) * 4),
    ":SOUR2:DATA:DAC16 VOLATILE,END,<block>": b":SOUR2:DATA:DAC16 VOLATILE,END,#216%b\n"
    % struct.pack("<8H", 16383, 12287, 8192, 0, 0, 8192, 12287, 16383),
}

KEYSIGHT_START = """
    *CLS
    SOUR{n}:TRAC? -> OFF | SOUR{n}:TRAC OFF
    SOUR{n}:FREQ:COUP? -> 0 | SOUR{n}:FREQ:COUP OFF
    SOUR{n}:VOLT:COUP? -> 0 | SOUR{n}:VOLT:COUP OFF
    SOUR{n}:COMB:FEED? -> NONE | SOUR{n}:COMB:FEED NONE
    SOUR{n}:BURS:STAT? -> 0 | SOUR{n}:BURS:STAT OFF
    SOUR{n}:AM:STAT? -> 0 | SOUR{n}:AM:STAT OFF
    SOUR{n}:FM:STAT? -> 0 | SOUR{n}:FM:STAT OFF
    SOUR{n}:PM:STAT? -> 0 | SOUR{n}:PM:STAT OFF
    SOUR{n}:FSK:STAT? -> 0 | SOUR{n}:FSK:STAT OFF
    SOUR{n}:BPSK:STAT? -> 0 | SOUR{n}:BPSK:STAT OFF
    SOUR{n}:PWM:STAT? -> 0 | SOUR{n}:PWM:STAT OFF
    SOUR{n}:SUM:STAT? -> 0 | SOUR{n}:SUM:STAT OFF
    SOUR{n}:FREQ:MODE? -> CW | SOUR{n}:FREQ:MODE CW
    OUTP{n}:MODE? -> NORM | OUTP{n}:MODE NORM
    OUTP{n}:POL? -> NORM | OUTP{n}:POL NORM
    SOUR{n}:VOLT:RANG:AUTO? -> 1 | SOUR{n}:VOLT:RANG:AUTO ON
    SOUR{n}:VOLT:UNIT? -> VPP | SOUR{n}:VOLT:UNIT VPP
    SOUR{n}:VOLT:LIM:STAT? -> 0
    OUTP{n}:LOAD INF
"""
KEYSIGHT_END = """
    SOUR{n}:VOLT:OFFS 0.000000
    SOUR{n}:VOLT 0.4
    OUTP{n}:LOAD? -> +9.900000000000000E+37
    SOUR{n}:VOLT:OFFS? -> +0.0000000000000E+00
    SOUR{n}:VOLT? -> +4.0000000000000E-01
    SYST:ERR? -> +0,"No error"
"""
KEYSIGHT_SINE = """
    SOUR2:FUNC? -> SIN | SOUR2:FUNC SIN
    SOUR2:FREQ 0.0009765625
    SOUR2:PHAS 0.000000
    SOUR2:FREQ? -> +9.7700000000000E-04
    SOUR2:PHAS? -> +0.0000000000000E+00
"""
KEYSIGHT_STEPS = f"""
    SOUR1:DATA:VOL:CLE
    FORM:BORD? -> SWAP | FORM:BORD SWAP
    {BLOCK}
    *OPC? -> 1
    SOUR1:FUNC:ARB RXCAL
    SOUR1:FUNC:ARB? -> "RXCAL"
    SOUR1:FUNC? -> ARB | SOUR1:FUNC ARB
    SOUR1:FUNC:ARB:SRAT 1234.5678
    SOUR1:FUNC:ARB:FILT? -> OFF | SOUR1:FUNC:ARB:FILT OFF
    SOUR1:FUNC:ARB:ADV? -> SRAT | SOUR1:FUNC:ARB:ADV SRAT
    OUTP:SYNC? -> 1 | OUTP:SYNC ON
    OUTP1:SYNC:MODE? -> NORM | OUTP1:SYNC:MODE NORM
    OUTP1:SYNC:POL? -> NORM | OUTP1:SYNC:POL NORM
    OUTP:SYNC:SOUR? -> CH1 | OUTP:SYNC:SOUR CH1
    SOUR1:FUNC:ARB:SRAT? -> +1.2345678000000E+03
    SOUR1:FUNC:ARB:POIN? -> +32
"""
RIGOL_START = """
    *CLS
    :SOUR1:TRACK? -> OFF | :SOUR1:TRACK OFF
    :COUP:FREQ? -> OFF | :COUP:FREQ OFF
    :COUP:AMPL? -> OFF | :COUP:AMPL OFF
    :COUP:PHAS? -> OFF | :COUP:PHAS OFF
    :SOUR2:HARM:STAT? -> OFF | :SOUR2:HARM:STAT OFF
    :SOUR2:MOD:STAT? -> OFF | :SOUR2:MOD:STAT OFF
    :SOUR2:SWE:STAT? -> OFF | :SOUR2:SWE:STAT OFF
    :SOUR2:BURS:STAT? -> OFF | :SOUR2:BURS:STAT OFF
    :SOUR2:SUM:STAT? -> OFF | :SOUR2:SUM:STAT OFF
    :OUTP2:POL? -> NORMAL | :OUTP2:POL NORM
    :SOUR2:VOLT:UNIT? -> VPP | :SOUR2:VOLT:UNIT VPP
"""
DG1000Z_START = """
    :OUTP2:MODE? -> NORMAL | :OUTP2:MODE NORM
    :SOUR2:VOLT:RANG:AUTO? -> ON | :SOUR2:VOLT:RANG:AUTO ON
    :OUTP2:IMP INF
"""
RIGOL_SINE = """
    :SOUR2:FUNC SIN
    :SOUR2:FREQ 0.0009765625
    :SOUR2:FUNC? -> SIN
    :SOUR2:FREQ? -> 9.770000E-04
"""
DG1000Z_STEPS = """
    :SOUR2:APPL:ARB 1234.5678
    :SOUR2:FUNC:ARB:MODE? -> SRATE | :SOUR2:FUNC:ARB:MODE SRAT
    :SOUR2:DATA:DAC16 VOLATILE,END,<block>
    *OPC? -> 1
    :SOUR2:FUNC:ARB:SRAT 1234.5678
    :OUTP2:SYNC:DEL 0
    :OUTP2:SYNC? -> ON | :OUTP2:SYNC ON
    :OUTP2:SYNC:POL? -> POS | :OUTP2:SYNC:POL POS
    :SOUR2:FUNC? -> USER
    :SOUR2:FUNC:ARB:MODE? -> SRATE
    :SOUR2:FUNC:ARB:SRAT? -> 1.234568E+03
    :SOUR2:DATA:POIN? VOLATILE -> 8
    :OUTP2:SYNC:DEL? -> 0.000000E+00
"""
RIGOL_END = """
    :SOUR2:PHAS 0
    :SOUR2:VOLT:OFFS 0
    :SOUR2:VOLT 0.4
    :OUTP2:LOAD? -> 9.900000E+37
    :SOUR2:PHAS? -> 0.000000E+00
    :SOUR2:VOLT:OFFS? -> 0.000000E+00
    :SOUR2:VOLT? -> 4.000000E-01
    SYST:ERR? -> 0,"No error"
"""
TEKTRONIX = """
    *CLS
    SOUR2:FREQ:CONC:STAT? -> 0 | SOUR2:FREQ:CONC:STAT OFF
    SOUR2:VOLT:CONC:STAT? -> 0 | SOUR2:VOLT:CONC:STAT OFF
    SOUR2:BURS:STAT? -> 0 | SOUR2:BURS:STAT OFF
    SOUR2:AM:STAT? -> 0 | SOUR2:AM:STAT OFF
    SOUR2:FM:STAT? -> 0 | SOUR2:FM:STAT OFF
    SOUR2:PM:STAT? -> 0 | SOUR2:PM:STAT OFF
    SOUR2:FSK:STAT? -> 0 | SOUR2:FSK:STAT OFF
    SOUR2:PWM:STAT? -> 0 | SOUR2:PWM:STAT OFF
    SOUR2:FREQ:MODE? -> CW | SOUR2:FREQ:MODE CW
    SOUR2:COMB:FEED? -> "" | SOUR2:COMB:FEED ""
    OUTP2:POL? -> NORM | OUTP2:POL NORM
    SOUR2:VOLT:UNIT? -> VPP | SOUR2:VOLT:UNIT VPP
    SOUR2:FUNC:SHAP? -> SIN | SOUR2:FUNC:SHAP SIN
    OUTP2:IMP INF
    source2:frequency:fixed 0.0009765625
    source2:phase:adjust 0
    source2:voltage:offset 0.000000e+00
    source2:voltage:amplitude 0.4VPP
    OUTP2:IMP? -> 9.9E+37
    source2:frequency:fixed? -> 9.77000000000E-4
    source2:phase:adjust? -> 0.0E+0
    source2:voltage:offset? -> 0.0E+0
    source2:voltage:amplitude? -> 4.000E-1
    SYST:ERR? -> 0,"No error"
"""
SIGLENT = """
    COUP? -> COUP TRACE,ON
    COUP TRACE,OFF
    COUP? -> COUP TRACE,OFF,FCOUP,OFF,PCOUP,OFF,ACOUP,ON,ARAT,2
    COUP? -> COUP TRACE,OFF,FCOUP,OFF,PCOUP,OFF,ACOUP,ON,ARAT,2
    COUP? -> COUP TRACE,OFF,FCOUP,OFF,PCOUP,OFF,ACOUP,ON,ARAT,2
    COUP? -> COUP TRACE,OFF,FCOUP,OFF,PCOUP,OFF,ACOUP,ON,ARAT,2
    COUP ACOUP,OFF
    COUP? -> COUP TRACE,OFF,FCOUP,OFF,PCOUP,OFF,ACOUP,OFF
    MODE? -> MODE INDEPENDENT
    MODE PHASELOCKED
    MODE? -> MODE PHASE-LOCKED
    C2:MDWV? -> C2:MDWV STATE,OFF
    C2:SWWV? -> C2:SWWV STATE,OFF
    C2:BTWV? -> C2:BTWV STATE,ON,PRD,0.01S,STPS,0
    C2:BTWV STATE,OFF
    C2:BTWV? -> C2:BTWV STATE,OFF
    C2:CMBN? -> C2:CMBN OFF
    C2:OUTP? -> C2:OUTP OFF,LOAD,50,PLRT,NOR
    C2:OUTP LOAD,HZ
    C2:OUTP? -> C2:OUTP OFF,LOAD,HZ,PLRT,NOR
    C2:OUTP? -> C2:OUTP OFF,LOAD,HZ,POWERON_STATE,OFF,PLRT,NOR
    C2:BSWV WVTP,SINE,FRQ,0.0009765625,OFST,0,AMP,0.4,PHSE,0
    C2:HARM? -> C2:HARM HARMSTATE,OFF
    C2:BSWV? -> C2:BSWV WVTP,SINE,FRQ,0.000977HZ,PERI,1023.54S,AMP,0.4V,AMPVRMS,0.1414Vrms,OFST,0V,PHSE,0
"""
METER = """
    *CLS
    CONF:VOLT:AC 1
    DET:BAND 3
    DET:BAND? -> +3.00000000E+00
    FUNC? -> "VOLT:AC"
    VOLT:AC:RANG? -> +1.00000000E+00
    READ? -> +1.41421356E-01
    SYST:ERR? -> +0,"No error"
"""


def play(output, signal):
    return lambda generator: generator.set_signal(output, signal)


# driver, transcript, and what is done with it: each gives 0.2 V, or 0.4 V for a point of 1
CASES = {
    "keysight sine": (
        "keysight-33500",
        (KEYSIGHT_START + KEYSIGHT_SINE + KEYSIGHT_END).format(n=2),
        play(2, SLOW_SINE),
    ),
    "keysight steps": (
        "keysight-33500",
        (KEYSIGHT_START + KEYSIGHT_STEPS + KEYSIGHT_END).format(n=1),
        play(1, STEPS),
    ),
    "dg800 sine": (
        "rigol-dg800",
        RIGOL_START + ":OUTP2:IMP INF" + RIGOL_SINE + RIGOL_END,
        play(2, SLOW_SINE),
    ),
    "dg1000z sine": (
        "rigol-dg1000z",
        RIGOL_START
        + DG1000Z_START
        + ":SOUR2:FUNC:ARB:MODE? -> FREQ | :SOUR2:FUNC:ARB:MODE FREQ"
        + RIGOL_SINE
        + RIGOL_END,
        play(2, SLOW_SINE),
    ),
    "dg1000z steps": (
        "rigol-dg1000z",
        RIGOL_START + DG1000Z_START + DG1000Z_STEPS + RIGOL_END,
        play(2, STEPS),
    ),
    "siglent sine": ("siglent-sdg", SIGLENT, play(2, SLOW_SINE)),
    "tektronix sine": ("tektronix-afg", TEKTRONIX, play(2, SLOW_SINE)),
    "meter": ("hp-34401a", METER, lambda meter: meter.measure_sine(130, 0.2)),
}
WITH_ERROR_QUEUE = [name for name in CASES if "siglent" not in name]


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(rigol_dg, "PAUSE", 0)


def lines(transcript):
    """(sent, reply, remedy) for each line."""
    found = [
        re.fullmatch(r"(.+?)(?: -> (.+?))?(?: \| (.+))?", line.strip()) for line in transcript.splitlines()
    ]
    return [(BLOCKS.get(each[1], each[1]), each[2], each[3]) for each in found if each]


def pairs(transcript):
    return [line[:2] for line in lines(transcript)]


def refusal(driver, exchange, action):
    with (
        pytest.raises(InstrumentError) as caught,
        expected_protocol(find_driver(driver), exchange) as instrument,
    ):
        action(instrument)
    return str(caught.value)


@pytest.mark.parametrize("case", CASES)
def test_the_exact_exchange(case):
    driver, transcript, action = CASES[case]
    with expected_protocol(find_driver(driver), pairs(transcript)) as instrument:
        assert action(instrument) == pytest.approx(0.4 if "steps" in case else 0.2)


@pytest.mark.parametrize("case", CASES)
def test_what_the_last_user_left_is_undone_and_read_back(case):
    driver, transcript, action = CASES[case]
    exchange = []
    for sent, reply, remedy in lines(transcript):
        exchange += [(sent, "OTHER"), (remedy, None), (sent, reply)] if remedy else [(sent, reply)]
    with expected_protocol(find_driver(driver), exchange) as instrument:
        assert action(instrument) == pytest.approx(0.4 if "steps" in case else 0.2)


@pytest.mark.parametrize("bad", ["\u00fe\x07?!,7z", "+9.90000000E+37", "-9.9E37", "nan", "7.7"])
@pytest.mark.parametrize("case", CASES)
def test_no_query_takes_garbage_an_overload_or_a_wrong_value(case, bad):
    driver, transcript, action = CASES[case]
    exchange, tried = pairs(transcript), 0
    for index, (sent, reply, remedy) in enumerate(lines(transcript)):
        is_right = ("E+37" in (reply or "") and bad == "+9.90000000E+37") or (sent, bad) == ("READ?", "7.7")
        if reply is not None and not is_right:
            again = [(remedy, None), (sent, bad)] if remedy else []
            refusal(driver, [*exchange[:index], (sent, bad), *again], action)
            tried += 1
    assert tried >= 4


@pytest.mark.parametrize("case", WITH_ERROR_QUEUE)
def test_an_entry_in_the_error_queue_is_reported(case):
    driver, transcript, action = CASES[case]
    exchange = [*pairs(transcript)[:-1], ("SYST:ERR?", '-221,"Settings conflict"')]
    assert "-221" in refusal(driver, exchange, action)


@pytest.mark.parametrize(
    ("case", "right", "wrong", "said"),
    [
        ("keysight sine", "+9.900000000000000E+37", "+5.0E+01", "load"),
        ("keysight sine", "+4.0000000000000E-01", "+4.01E-01", "level"),
        ("keysight sine", "+9.7700000000000E-04", "+9.79E-04", "frequency"),
        ("keysight steps", "+32", "+250", "count of points"),
        ("dg800 sine", "9.900000E+37", "5.000000E+01", "load"),
        ("dg1000z steps", "VOLATILE -> 8", "VOLATILE -> 8192", "count of points"),
        ("tektronix sine", "9.9E+37", "5.0E+1", "load"),
        ("siglent sine", "-> C2:OUTP OFF,LOAD,HZ,PLRT", "-> C2:OUTP OFF,LOAD,50,PLRT", "LOAD"),
        ("siglent sine", "-> C2:BSWV", "-> C1:BSWV", "does not begin with C2:BSWV"),
        ("siglent sine", "WVTP,SINE,FRQ,0.000977", "WVTP,SQUARE,FRQ,0.000977", "shape"),
        ("siglent sine", "0.000977HZ", "1000HZ", "frequency"),
        ("siglent sine", "AMP,0.4V", "AMP,0.8V", "level"),
        ("siglent sine", "AMP,0.4V", "AMP,9.9e37V", "overload"),
        ("siglent sine", "AMP,0.4V,", "", "no AMP"),
        ("siglent sine", "OFST,0V", "OFST,2V", "offset"),
        ("siglent sine", "OFST,0V,PHSE,0", "OFST,0V,PHSE,90", "phase"),
        ("meter", '"VOLT:AC"', '"VOLT"', "function"),
        ("meter", "+1.41421356E-01", "+9.90000000E+37", "overload"),
    ],
)
def test_a_wrong_read_back_is_named(case, right, wrong, said):
    driver, transcript, action = CASES[case]
    assert said in refusal(driver, pairs(transcript.replace(right, wrong)), action)


def test_a_level_that_the_generator_rounds_is_returned_as_it_reports_it():
    transcript = SIGLENT.replace("AMP,0.4,", "AMP,0.00246,").replace("AMP,0.4V", "AMP,0.0025V")
    with expected_protocol(find_driver("siglent-sdg"), pairs(transcript)) as generator:
        assert generator.set_signal(2, Sine(1 / 1024, 0.00123)) == 0.00125


@pytest.mark.parametrize(
    ("driver", "on", "off", "query", "replies", "align"),
    [
        ("keysight-33500", "OUTP2 1", "OUTP{} 0", "OUTP2?", ("1", "0"), "SOUR1:PHAS:SYNC"),
        ("rigol-dg800", ":OUTP2 ON", ":OUTP{} OFF", ":OUTP2?", ("ON", "OFF"), ":SOUR1:PHAS:SYNC"),
        ("rigol-dg1000z", ":OUTP2 ON", ":OUTP{} OFF", ":OUTP2?", ("ON", "OFF"), ":SOUR1:PHAS:SYNC"),
        (
            "siglent-sdg",
            "C2:OUTP ON",
            "C{}:OUTP OFF",
            "C2:OUTP?",
            ("C2:OUTP ON,LOAD,HZ", "C2:OUTP OFF"),
            "EQPHASE",
        ),
        ("tektronix-afg", "OUTP2:STAT ON", "OUTP{}:STAT OFF", "OUTP2:STAT?", ("1", "0"), "SOUR1:PHAS:INIT"),
    ],
)
def test_switching_aligning_and_shutting_down(driver, on, off, query, replies, align):
    exchange = [(on, None), (query, replies[0]), (align, None), (off.format(1), None), (off.format(2), None)]
    with expected_protocol(find_driver(driver), [*exchange, (query, replies[1])]) as generator:
        generator.switch(2, True)
        assert generator.is_on(2)
        generator.align_outputs()
        generator.shutdown()
        assert not generator.is_on(2)
    for garbage in ("C2:OUTP \u00fe", "9.9e37", "OF"):  # which must never count as off
        refusal(driver, [(query, garbage)], lambda generator: generator.is_on(2))


def test_a_keysight_aligns_arbitrary_waveforms_with_their_own_command():
    driver, transcript, action = CASES["keysight steps"]
    with expected_protocol(find_driver(driver), pairs(transcript + "SOUR1:FUNC:ARB:SYNC")) as generator:
        action(generator)
        generator.align_outputs()


def test_a_siglent_is_not_asked_for_an_error_queue():
    with expected_protocol(find_driver("siglent-sdg"), [("*OPC?", "1")]) as generator:
        generator.raise_queued_errors()


IDENTITIES = {
    "Agilent Technologies,33522B,MY52800001,3.05-1.19-2.00-52-00": ("keysight-33500", 2),
    "Keysight Technologies,33611A,MY53400001,A.02.03": ("keysight-33500", 1),
    "Rigol Technologies,DG812,DG8A233522001,00.02.06": ("rigol-dg800", 2),
    "Rigol Technologies,DG831,DG8A000000001,00.02.06": ("rigol-dg800", 1),
    "Rigol Technologies,DG1062Z,DG1ZA000000001,00.01.03": ("rigol-dg1000z", 2),
    "Siglent Technologies,SDG2122X,SDG2X000000001,2.01.01.39R7": ("siglent-sdg", 2),
    "Siglent Technologies,SDG1062X Plus,SDG1XPLUS00001,V1P.1.1.1.40": ("siglent-sdg", 2),
    "TEKTRONIX,AFG3152C,C000001,SCPI:99.0 FV:1.0.9": ("tektronix-afg", 2),
    "TEKTRONIX,AFG31021,C000001,SCPI:99.0 FV:1.6.1": ("tektronix-afg", 1),
    "HEWLETT-PACKARD,34401A,0,11-5-2": ("hp-34401a", None),
    "Keysight Technologies,34461A,MY00000001,A.03.01": ("hp-34401a", None),
    "RIGOL TECHNOLOGIES,DG822 Pro,DG8P000000001,00.01": (None, None),
    "TEKTRONIX,AFG1022,0000001,SCPI:99.0 FV:V1.2.3": (None, None),
}


@pytest.mark.parametrize("identity", IDENTITIES)
def test_each_model_has_one_driver_which_knows_its_outputs(identity):
    name, outputs = IDENTITIES[identity]
    drivers = {driver for driver, _, _ in CASES.values()}
    taking = {each for each in drivers if re.search(find_driver(each).identities, identity, re.IGNORECASE)}
    assert taking == ({name} if name else set())
    if outputs:
        with expected_protocol(find_driver(name), []) as generator:
            generator.adapter.identity = identity
            assert generator.outputs == outputs


def test_a_one_channel_model_is_not_asked_about_its_second():
    alone = "\n".join(line for line in TEKTRONIX.splitlines() if "CONC" not in line).replace("2:", "1:")
    with expected_protocol(find_driver("tektronix-afg"), pairs(alone), outputs=1) as generator:
        assert generator.set_signal(1, SLOW_SINE) == 0.2
        with pytest.raises(InstrumentError, match="no output 2"):
            generator.set_signal(2, SLOW_SINE)


def test_a_truevolt_meter_gets_its_own_filter_command_and_the_lowest_range_that_fits():
    transcript = (
        METER.replace("DET:BAND", "VOLT:AC:BAND").replace("BAND 3", "BAND 20").replace("+3.0", "+20.0")
    )
    transcript = (
        transcript.replace("AC 1", "AC 0.1").replace("+1.00000000E+00", "0.1").replace("E-01", "E-02")
    )
    with expected_protocol(find_driver("hp-34401a"), pairs(transcript)) as meter:
        meter.adapter.identity = "Keysight Technologies,34465A,MY00000001,A.03.01"
        assert meter.measure_sine(1000, 0.1 * math.sqrt(2)) == pytest.approx(0.02)


@pytest.mark.parametrize("points", [[1, -1], [0.5, -0.5, 0.1], [0.9, 0.3, 0.1, 0, 0, 0, 0, 0]])
def test_a_waveform_that_is_short_or_does_not_span_the_converter_keeps_its_volts(points):
    world = World(0)
    link = Link("generator", "TCPIP::generator::5025::SOCKET", SimulatedVisa.of(world))
    level = find_driver("keysight-33500")(link).set_signal(1, Arbitrary(np.array(points, float), 1e3, 0.3))
    output = world.generator.outputs["1"]
    played = output.waveforms[output.selected] * output.level / output.gain + output.offset
    assert level == pytest.approx(0.3)
    assert len(played) >= 32
    assert played == pytest.approx(0.3 * np.resize(points, len(played)), abs=1e-5)
