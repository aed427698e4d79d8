"""The makers' own formats, each as a small synthetic file."""

import json
import logging
import struct
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from bci_online.cli.inspect import command as inspect_command
from bci_online.recordings.from_mne import opening
from tests.recordings.writers import (
    CUES,
    NAMES,
    RATE,
    cue_list,
    noise,
    notices,
    raw_array,
    read,
    refusal,
    write_edf,
)

SAMPLES = noise()
COUNT = len(SAMPLES)
MARKS = {128: 1, 384: 2, 640: 1}
INSTANTS = ((1, 0, "1"), (3, 0, "2"), (5, 0, "1"))


def assert_correct(recording, cues=INSTANTS, atol=0.06):
    assert (recording.channels, recording.rate) == (NAMES, RATE)
    np.testing.assert_allclose(recording.samples, SAMPLES, atol=atol)
    assert cue_list(recording, 1) == cues


def write_bci2000(path, gain, kind="int16", names="3 C3 Cz C4"):
    """A cursor task, whose states share their bytes."""
    rest = (
        "[ State Vector Definition ]\r\nRunning 1 0 0 0\r\nTargetCode 8 0 0 1\r\n"
        "Feedback 1 0 1 1\r\nSourceTime 16 0 1 2\r\n[ Parameter Definition ]\r\n"
        f"Source:Signal%20Properties int SamplingRate= {RATE}Hz 256Hz 1 % // rate\r\n"
        f"Source list ChannelNames= {names} // names\r\n"
        f"Source floatlist SourceChGain= 3 {gain} {gain} {gain} 0.003 % % // gain\r\n"
        "Source floatlist SourceChOffset= 3 100 100 100 0 % % // offset\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= 3 StatevectorLen= 4 DataFormat= {}\r\n"
    header = first.format(len(first.format(0, kind) + rest), kind) + rest
    rows = np.zeros(COUNT, [("signal", kind, 3), ("states", "<u4")])
    rows["signal"] = np.round(SAMPLES * 10) + 100
    rows["states"] = 1 | np.arange(COUNT) << 10
    for start, code in MARKS.items():
        rows["states"][start : start + RATE] |= code << 1
        rows["states"][start + 64 : start + RATE] |= 1 << 9
    path.write_bytes(header.encode() + rows.tobytes())
    return path


@pytest.mark.parametrize(
    ("gain", "kind"), [("0.1", "int16"), ("0.1muV", "int32"), ("1e-4mV", "float32")]
)
def test_bci2000_gets_its_names_gains_and_targets(tmp_path, gain, kind):
    recording = read(write_bci2000(tmp_path / "S001R01.dat", gain, kind))
    assert_correct(recording, tuple((onset, 1, name) for onset, _, name in INSTANTS))
    assert [(s.name, s.is_used) for s in recording.marker_sources] == [
        ("TargetCode", True),
        ("Feedback", False),
    ]
    assert read(tmp_path / "S001R01.dat", markers="feedback").cues[0].onset_s == 1.5


def test_bci2000_without_names_and_cut_off_is_read(tmp_path):
    path = write_bci2000(tmp_path / "a.dat", "0.1", names="0")
    path.write_bytes(path.read_bytes()[:-3])
    recording = read(path)
    assert (recording.channels, len(recording.samples)) == (("Ch1", "Ch2", "Ch3"), COUNT - 1)
    assert "cut off" in notices(recording)


def write_neuroscan(path, kind, stated_count):
    header = bytearray(900 + 75 * len(NAMES))
    header[:11] = b"Version 3.0"
    data = np.round(SAMPLES * 100).astype(kind).tobytes()
    struct.pack_into("<H", header, 370, len(NAMES))
    struct.pack_into("<H", header, 376, RATE)
    struct.pack_into("<i", header, 864, stated_count)
    struct.pack_into("<i", header, 886, len(header) + len(data))
    for i, name in enumerate(NAMES):
        at = 900 + 75 * i
        header[at : at + 2] = name.encode()
        struct.pack_into("<ff", header, at + 19, 10.0 * i, 5.0 * i * i)
        struct.pack_into("<f", header, at + 59, 2.048)
        struct.pack_into("<f", header, at + 71, 1.0)
    events = b"".join(
        struct.pack("<HBBl", code, 0, 0, len(header) + (row + 1) * len(data) // COUNT)
        for row, code in MARKS.items()
    )
    path.write_bytes(header + data + struct.pack("<Bll", 1, len(events), 0) + events)
    return path


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
@pytest.mark.parametrize("stated_count", [COUNT, 0, 777])
def test_neuroscan_is_read_whatever_count_its_header_states(tmp_path, kind, stated_count):
    assert_correct(read(write_neuroscan(tmp_path / "a.cnt", kind, stated_count)))


def write_curry(path):
    def listed(title, lines):
        body = "\n".join(lines)
        return f"\n{title} START\n{title} END\n\n{title} START_LIST\n{body}\n{title} END_LIST\n"

    start = {"Year": 2020, "Month": 1, "Day": 2, "Hour": 3, "Min": 4, "Sec": 5, "Millisec": 0}
    header = (
        "FILE_VERSION START\nFileVersion = 800\nFILE_VERSION END\nDATA_PARAMETERS START\n"
        f"NumSamples = {COUNT}\nNumChannels = 3\nNumTrials = 1\nSampleFreqHz = {RATE}\n"
        f"SampleTimeUsec = {1e6 / RATE}\nDataFormat = FLOAT\nDataSampOrder = SAMP\n"
        + "".join(f"Start{name} = {value}\n" for name, value in start.items())
        + "DataByteOrder = INTEL\nAmplifierInfo = none\nDATA_PARAMETERS END\n"
        "DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = 3\nDEVICE_PARAMETERS END\n"
        + listed("LABELS", NAMES)
        + listed("SENSORS", ["60 0 80", "0 0 100", "-60 0 80"])
        + listed("IMPEDANCE_VALUES", ["1 1 1"])
    )
    rows = [f"{row} 0 {code} -1 {row} {row} 0 0 0 0 0" for row, code in MARKS.items()]
    events = listed("NUMBER_LIST", rows) + listed("REMARK_LIST", [""] * len(rows))
    path.with_suffix(".cdt.dpa").write_text(header)
    path.with_suffix(".cdt.cef").write_text(events)
    SAMPLES.astype("<f4").tofile(path)
    return path


def test_curry_is_read_from_any_of_its_files_and_leaves_logging_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    assert_correct(read(write_curry(tmp_path / "a.cdt")))
    assert_correct(read(tmp_path / "a.cdt.dpa"))
    assert logging.getLogger().handlers == []


def test_ant_neuro_is_told_from_neuroscan(tmp_path):
    eep = pytest.importorskip("antio.libeep").pyeep
    channels = eep.create_channel_info()
    for name in NAMES:
        eep.add_channel(channels, name, "CPz", "uV")
    handle = eep.write_cnt(str(tmp_path / "a.cnt"), RATE, channels, 0)
    eep.add_samples(handle, SAMPLES.ravel().tolist(), len(NAMES))
    eep.close(handle)
    assert_correct(read(tmp_path / "a.cnt"), ())


def test_an_egi_folder_gives_each_event_once(tmp_path):
    mffpy = pytest.importorskip("mffpy.writer")
    start, samples = datetime(2020, 1, 2, tzinfo=UTC), noise(channels=33)
    writer, signal = mffpy.Writer(str(tmp_path / "a.mff")), mffpy.BinWriter(RATE, "EEG")
    signal.add_block(samples.T.astype("float32"))
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(signal)
    events = [
        {"beginTime": start.replace(second=int(onset)), "duration": 1000, "code": name[:4]}
        for onset, _, name in CUES
    ]
    writer.addxml("eventTrack", "Events_cues.xml", name="cues", trackType="STIM", events=events)
    writer.write()
    recording = read(tmp_path / "a.mff")
    np.testing.assert_allclose(recording.samples[:, :32], samples[:, :32], atol=1e-3)
    assert cue_list(recording) == ((1, 0, "left"), (3, 0, "rest"), (5, 0, "righ"))
    assert read(tmp_path / "a.mff" / "signal1.bin").cues == recording.cues


def test_what_a_reader_prints_stays_out_of_the_json(tmp_path, capsys):
    np.round(SAMPLES * 10).astype("<i2").tofile(tmp_path / "a.dat")
    channels = "".join(f"{name}-Ref={i}\n" for i, name in enumerate(NAMES, start=1))
    (tmp_path / "a.lay").write_text(
        f"[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate={RATE}\nHeaderLength=0\n"
        f"Calibration=0.1\nWaveformCount=3\nDataType=0\n[ChannelMap]\n{channels}[Patient]\n"
        "First=\nMiddle=\nLast=\nID=\nSex=\nHand=\nBirthDate=//\nTestDate=01/02/2020\n"
        "TestTime=10:00:00\n[Comments]\n1.0,0,0,0,left\n"
    )
    inspect_command([str(tmp_path / "a.dat"), "--json"], standalone_mode=False)
    printed = capsys.readouterr()
    assert "birthdate" in printed.err
    assert json.loads(printed.out)["cues"] == {"left": 1}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ov", b"\x1aE\xdf\xa3", "OpenViBE"),
        ("a.hdf5", b"\x89HDF", "HDF5"),
        ("a.cnt", b"RF64\0\0\0\0CNT ", "ANT Neuro"),
        ("a.cnt", b"Version 3.0\0", "Neuroscan"),
        ("a.bak", b"\xffBIOSEMI", "Rename it to .bdf"),
        ("a.mat", b"# Created by Octave 8.4.0\n", "save -v7"),
        ("a.nedf", b"<nedf/>\0", "NEDF"),
        ("a.eeg", b"\1\0\0\2", "Put a.vhdr"),
        ("a.dat", b"\1\0\0\2", "a.vhdr or a.dap"),
        ("a.fdt", b"\1\0\0\2", "Put a.set"),
    ],
)
def test_what_is_not_read_is_named_and_not_called_damaged(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content * 50)
    message = refusal(tmp_path / name).replace(str(tmp_path), "")
    assert cause in message
    assert "damaged" not in message


def test_an_average_is_not_called_damaged(tmp_path):
    raw = raw_array(SAMPLES)
    mne.EvokedArray(raw.get_data(), raw.info).save(tmp_path / "a-ave.fif", verbose="error")
    assert "holds MNE's evoked data" in refusal(tmp_path / "a-ave.fif")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "find_spec", lambda name: None)
    (tmp_path / "a.mff").mkdir()
    (tmp_path / "a.cnt").write_bytes(b"RIFF\0\0\0\0CNT ")
    assert '"egi" extra' in refusal(tmp_path / "a.mff")
    assert '"ant" extra' in refusal(tmp_path / "a.cnt")


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".fif", ".vhdr", ".set", ".cnt", ".cdt"])
def test_an_ending_in_capitals_makes_no_difference(tmp_path, suffix):
    path = tmp_path / f"run_raw{suffix}"
    {
        ".edf": lambda: write_edf(path, SAMPLES),
        ".bdf": lambda: write_edf(path, SAMPLES),
        ".fif": lambda: raw_array(SAMPLES).save(path, verbose="error"),
        ".cnt": lambda: write_neuroscan(path, "<i2", COUNT),
        ".cdt": lambda: write_curry(path),
    }.get(suffix, lambda: raw_array(SAMPLES).export(path, verbose="error"))()
    expected = cue_list(read(path), 1)
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_name("run_raw" + part.name.removeprefix("run_raw").upper()))
    assert len(expected) == 3
    assert_correct(read(path.with_suffix(suffix.upper())), expected)


def test_nedf_is_read_across_pieces_and_to_its_last_short_block(tmp_path, monkeypatch):
    monkeypatch.setattr("bci_online.recordings.from_mne.read._PIECE_VALUES", 1333)
    montage = "".join(f"<Channel>{name}</Channel>" for name in NAMES)
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion>"
        "<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer><EEGSettings>"
        f"<TotalNumberOfChannels>3</TotalNumberOfChannels><EEGMontage>{montage}</EEGMontage>"
        f"<EEGSamplingRate>{RATE}</EEGSamplingRate>"
        f"<NumberOfRecordsOfEEG>{COUNT}</NumberOfRecordsOfEEG></EEGSettings></nedf>"
    )
    content = header.encode().ljust(10240, b"\0")
    for row, counts in enumerate(np.round(SAMPLES * 8388607 / 0.4e6).astype(int).tolist()):
        content += bytes(6 * (row % 5 == 0))  # the accelerometer
        content += b"".join(count.to_bytes(3, signed=True) for count in counts)
        content += MARKS.get(row, 0).to_bytes(4)
    (tmp_path / "a.nedf").write_bytes(content)
    assert_correct(read(tmp_path / "a.nedf"))


def test_egis_simple_binary_gives_each_event_once(tmp_path):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 2, 3, 4, 5, 0, RATE, 3, 1, 0, 0, COUNT, 2)
    events = [[MARKS.get(row) == code for code in (1, 2)] for row in range(COUNT)]
    rows = np.c_[SAMPLES, events].astype(">f4")
    (tmp_path / "a.raw").write_bytes(header + b"leftrigh" + rows.tobytes())
    recording = read(tmp_path / "a.raw", channel_names=NAMES)
    assert_correct(recording, ((1, 0, "left"), (3, 0, "righ"), (5, 0, "left")))
