"""Binary recordings, written by other libraries wherever one can write the format."""

import io
import struct
import wave

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter
from scipy.io import wavfile

from rxcal.instruments.files import ReadOptions, read_waveform_file
from rxcal.instruments.files.options import RawLayout
from rxcal.instruments.files.reading import read_stream_file
from rxcal.instruments.files.waveforms import traces
from rxcal.models.errors import InputError

SAMPLES = np.random.default_rng(7).integers(-128, 128, (3, 300)) / 128  # exact in every format
DECLARED = {"sample_rate": 8000, "units": {"*": "V"}}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("binary") / "recording"

    def read(content, reader=read_waveform_file, **options):
        path.write_bytes(content)
        return reader(path, ReadOptions(**options))

    return read


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def integers(width, order="little"):
    counts = (SAMPLES.T * 2 ** (8 * width - 1)).astype(int).ravel().tolist()
    return b"".join(count.to_bytes(width, order, signed=True) for count in counts)


def pcm(width):
    def write(file):
        with wave.open(file, "wb") as out:
            out.setparams((3, width, 8000, 0, "NONE", ""))
            out.writeframes(integers(width) if width > 1 else (SAMPLES.T * 128 + 128).astype("u1").tobytes())

    return written(write)


def rf64_extensible():
    data = integers(3)
    form = struct.pack("<HHIIHHHHII", 0xFFFE, 3, 8000, 72000, 9, 24, 22, 24, 0, 1) + bytes(12)
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, len(data), 300, 0)
    head = b"RF64\xff\xff\xff\xffWAVE" + sizes + b"note\3\0\0\0odd\0fmt \x28\0\0\0" + form
    return head + b"data\xff\xff\xff\xff" + data + b"LIST\4\0\0\0INFO"


def npy(array):
    return written(lambda file: np.save(file, array))


def hdf5(datasets, attributes=None, **own):
    def write(buffer):
        with h5py.File(buffer, "w") as file:
            file.attrs.update(attributes or {})
            for name, values in datasets.items():
                file[name] = values
                file[name].attrs.update(own.get(name, {}))

    return written(write)


def tdms(*channels):
    def write(buffer):
        with TdmsWriter(buffer) as writer:
            for part in (slice(0, 100), slice(100, None)):
                usual = {"wf_increment": 1 / 8000, "unit_string": "Volts"}
                writer.write_segment(
                    [ChannelObject(g, name, v[part], usual | own) for g, name, v, own in channels]
                )

    return written(write)


NAMED = {f"ch{n + 1}": SAMPLES[n] for n in range(3)}
TIMES = np.arange(300) / 8000
FILES = {
    **{f"WAV {8 * width} bit": (pcm(width), {"full_scale": 1}) for width in (1, 2, 3, 4)},
    "WAV float": (written(lambda f: wavfile.write(f, 8000, SAMPLES.T.astype("f4") / 2)), {"full_scale": 2}),
    "WAV double": (written(lambda f: wavfile.write(f, 8000, SAMPLES.T)), {"full_scale": 1}),
    "RF64": (rf64_extensible(), {"full_scale": 1}),
    "WAV never closed": (pcm(2)[:40] + bytes(4) + pcm(2)[44:] + b"\1", {"full_scale": 1}),
    "WAV that counts too many": (pcm(2)[:40] + b"\0\0\1\0" + pcm(2)[44:], {"full_scale": 1}),
    "npy by channel": (npy(SAMPLES), DECLARED),
    "npy by sample": (npy(np.ascontiguousarray(SAMPLES.T).astype(">f4")), DECLARED),
    "npy Fortran order": (npy(SAMPLES.T), DECLARED),
    "npy counts": (npy((SAMPLES * 128).astype("i2")), {"sample_rate": 8000, "units": {"*": "7.8125 mV"}}),
    "npy with times": (npy(np.vstack([TIMES, SAMPLES]).T), DECLARED),
    "npy records": (npy(np.rec.fromarrays([TIMES, *SAMPLES], names="time_s,CH1_V,CH2_V,CH3_V")), {}),
    "npz": (written(lambda f: np.savez_compressed(f, data=SAMPLES, fs=8000, units="V")), {}),
    "HDF5 matrix": (hdf5({"run/data": SAMPLES.T * 1e3}, {"sample_rate": 8000, "units": "mV"}), {}),
    "HDF5 vectors": (hdf5(NAMED | {"time": TIMES * 1e3}, {"units": "V"}, time={"units": "ms"}), {}),
    "HDF5 counts": (
        hdf5(
            {"a": (SAMPLES * 128 - 64).astype("i2"), "b": SAMPLES},
            {"dt": 125e-6},
            a={"YInc": 1 / 128, "YOrg": 0.5},
        ),
        {"dataset": "/a", "units": {"*": "V"}},
    ),
    "TDMS": (tdms(*(("Run", name, values, {}) for name, values in NAMED.items())), {}),
    "raw int16": (
        b"head" + integers(2),
        {"raw": RawLayout("int16", 3, header_bytes=4), "full_scale": 1} | DECLARED,
    ),
    "raw int24": (
        integers(3, "big"),
        {"raw": RawLayout("int24", 3, "big", scale=2**-23), "sample_rate": 8000},
    ),
    "raw float": (SAMPLES.tobytes(), {"raw": RawLayout("float64", 3, interleaved=False)} | DECLARED),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_waveforms(read, name):
    content, options = FILES[name]
    found = read(content, **options)
    assert (found.channels, found.rate, found.units) == (("CH1", "CH2", "CH3"), 8000, ())
    assert found.samples == pytest.approx(SAMPLES, abs=1e-15)
    assert found.full_scale == options.get("full_scale")


@settings(max_examples=100)
@given(st.sampled_from(sorted(FILES)), st.integers(0, 300), st.integers(0, 400))
def test_a_stream_gives_any_block_of_the_chosen_channels(read, name, first, count):
    content, options = FILES[name]
    stream = read(content, read_stream_file, channels=("CH3", "CH1"), **options)
    assert stream.length == 300
    assert stream.read(first, first + count) == pytest.approx(
        SAMPLES[[2, 0], first : first + count], abs=1e-15
    )


def test_a_stream_reads_from_disk_when_it_is_asked(read, tmp_path):
    path = tmp_path / "long.wav"
    path.write_bytes(pcm(2))
    stream = read_stream_file(path, ReadOptions(full_scale=1))
    path.write_bytes(pcm(2)[:1000])
    assert stream.read(0, 100) == pytest.approx(SAMPLES[:, :100])
    with pytest.raises(InputError, match="became shorter"):
        stream.read(100, 300)


def test_channels_are_named_and_the_difference_comes_last(read):
    found = read(pcm(2), full_scale=1, channel_names=("diff", "Bx", "Bz"), channels=("bz",))
    assert found.channels == ("Bz", "DIFF")
    assert found.samples == pytest.approx(SAMPLES[[2, 0]])


MIXED = tdms(("Run", "a", SAMPLES[0], {}), ("Run", "b", SAMPLES[1], {"wf_increment": 1e-3}))


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (pcm(2), {}, "set full_scale"),
        (pcm(2), {"units": {"*": "V"}}, "set full_scale"),
        (pcm(2), {"full_scale": 1, "channel_names": ("a", "b")}, "has 3 channels"),
        (pcm(2)[:20] + b"\x11" + pcm(2)[21:], {"full_scale": 1}, "compressed"),
        (pcm(2)[:44], {"full_scale": 1}, "no samples"),
        (npy(SAMPLES), {"units": {"*": "V"}}, "set sample_rate"),
        (npy(SAMPLES), {"sample_rate": 1, "full_scale": 1}, "never guessed"),
        (npy(SAMPLES)[:-8], DECLARED, "cut short"),
        (npy(SAMPLES * 1j), DECLARED, "real numbers"),
        (npy(SAMPLES[:, :3]), DECLARED, "square"),
        (npy(np.array([{"a": 1}, None])), DECLARED, "never loaded"),
        (written(lambda f: np.savez(f, a=np.array([{}, None]))), DECLARED, "never loaded"),
        (npy(np.delete(np.vstack([TIMES, SAMPLES]), 50, axis=1)), DECLARED, "gap after sample 50"),
        (hdf5({"a": SAMPLES, "b": SAMPLES}), DECLARED, "(a, b): choose with `dataset`"),
        (hdf5({"a": SAMPLES[0], "b": SAMPLES[1]}, a={"fs": 10}, b={"fs": 20}), {}, "different rates"),
        (hdf5({"a": np.arange(9)}, {"fs": 10, "units": "V"}), {}, "what one count stands for"),
        (MIXED, {}, "b is at 1 kHz and a at 8 kHz"),
        (tdms(("One", "a", SAMPLES[0], {}), ("Two", "a", SAMPLES[1], {})), {}, "One, Two: choose one"),
        (tdms(("Run", "a", SAMPLES[0], {"wf_increment": 1.0})), {}, "set sample_rate"),
        (tdms(("Run", "a", np.arange(300, dtype="i2"), {})), {}, "unscaled counts"),
        (integers(2), {}, "raw: {type"),
        (integers(2), {"raw": RawLayout("int16", 7)}, "whole frames"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused(read, content, options, said):
    with pytest.raises(InputError) as refusal:
        read(content, **options)
    assert said in str(refusal.value)


def test_a_channel_of_another_rate_can_be_left_out(read):
    assert read(MIXED, channels=("b",)).rate == 1000


def test_hdf5_data_outside_the_hashed_file_are_not_read(tmp_path):
    (tmp_path / "other").write_bytes(SAMPLES[0].tobytes())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (300,), "f8", external=[(str(tmp_path / "other"), 0, 2400)])
    with pytest.raises(InputError, match="other files"):
        read_waveform_file(tmp_path / "a.h5", ReadOptions(**DECLARED))


def test_too_many_samples_are_refused_before_any_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (traces.MAX_SAMPLES + 1,), "f4", chunks=(1000,))
    with pytest.raises(InputError, match="past the limit"):
        read_waveform_file(tmp_path / "a.h5", ReadOptions(**DECLARED))


@settings(max_examples=300)
@given(
    st.sampled_from([name for name in FILES if "HDF5" not in name]),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=3),
    st.none() | st.integers(0, 3000),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, name, edits, length):
    content, options = bytearray(FILES[name][0]), FILES[name][1]
    for place, value in edits:
        content[place] = value
    try:
        found = read(bytes(content[:length]), **options)
    except InputError as error:
        assert error.file == "recording"
    else:
        assert len(found.samples) == len(found.channels)
