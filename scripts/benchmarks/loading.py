"""Processor time and peak memory of reading a long recording, and peak memory of `inspect`.

Writes synthetic noise to a temporary folder (up to 1 GB at a time) in each kind of format, and
reads it in a fresh process. The long recording has 64 channels at 500 Hz. `inspect` is given one
minute of 256 channels at 2 kHz, where working copies weigh most against the samples.
"""

import io
import multiprocessing
import os
import re
import struct
import sys
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import edfio
import mne
import numpy as np
import psutil

from bci_online.cli.inspect import command as inspect_command
from bci_online.recordings.read import read_recording

CHANNELS, RATE = 64, 500
DENSE_CHANNELS, DENSE_RATE = 256, 2000
INSPECTED_FORMATS = ("edf", "fif", "xdf")
MOST_INSPECT_MEMORY = 1.5  # times the samples, as float64
MOST_MEMORY = 3.0  # times the samples, as float64
MOST_GROWTH = 1.5  # time per minute of the whole, over that of a quarter
ATTEMPTS = 3  # a busy neighbour can double one measurement; a slow reader fails them all
MOST_ROUNDS, ENOUGH_S = 5, 5.0  # a long measurement is steady without repeats


def channel_names(channels):
    return [f"E{number}" for number in range(1, channels + 1)]


def minute_uv(channels, rate):
    return np.random.default_rng(0).normal(0, 20, (60 * rate, channels)).astype("<f4")


def write_edf(path, minutes, channels=CHANNELS, rate=RATE):
    signals = [
        edfio.EdfSignal(np.tile(column, minutes), rate, label=name, physical_dimension="uV")
        for name, column in zip(channel_names(channels), minute_uv(channels, rate).T, strict=True)
    ]
    cues = [edfio.EdfAnnotation(onset, 4, "left") for onset in range(0, 60 * minutes, 8)]
    edfio.Edf(signals, annotations=cues).write(path)


def write_fif(path, minutes, channels=CHANNELS, rate=RATE):
    volts = np.tile(minute_uv(channels, rate).T.astype(float) * 1e-6, minutes)
    info = mne.create_info(channel_names(channels), rate, "eeg")
    mne.io.RawArray(volts, info, verbose="error").save(path, verbose="error")


def write_xdf(path, minutes, channels=CHANNELS, rate=RATE):
    def chunk(tag, body):
        return struct.pack("<BIHI", 4, len(body) + 6, tag, 1) + body

    header = (
        f"<info><name>Noise</name><type>EEG</type><channel_count>{channels}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>float32</channel_format></info>"
    )
    rows = np.zeros(rate, [("size", "u1"), ("stamp", "<f8"), ("values", "<f4", channels)])
    rows["size"] = 8
    seconds = np.split(minute_uv(channels, rate), 60)
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(2, header.encode()))
        for second in range(60 * minutes):
            rows["stamp"] = second + np.arange(rate) / rate
            rows["values"] = seconds[second % 60]
            file.write(chunk(3, struct.pack("<BI", 4, rate) + rows.tobytes()))
        file.write(chunk(6, b"<info/>"))


def write_csv(path, minutes, channels=CHANNELS, rate=RATE):
    rows = [",".join(f"{uv:.2f}" for uv in row) for row in minute_uv(channels, rate).tolist()]
    with path.open("w", encoding="utf-8") as file:
        file.write(f"Time,{','.join(channel_names(channels))},Label\n")
        for i in range(minutes * len(rows)):
            label = ("left", "rest")[i // (4 * rate) % 2]
            file.write(f"{i / rate:.3f},{rows[i % len(rows)]},{label}\n")


WRITERS = {"edf": write_edf, "fif": write_fif, "xdf": write_xdf, "csv": write_csv}


def peak_memory(path):
    """How far reading the file raises the resident memory, as a multiple of its samples."""
    process, done = psutil.Process(), threading.Event()
    resident = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            resident.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    samples = read_recording(path).samples
    resident.append(process.memory_info().rss)
    done.set()
    watcher.join()
    return (max(resident) - resident[0]) / samples.nbytes


def seconds_to_read(path, copies):
    """Processor time in the reader's own code, for one of `copies` that are all kept.

    The clock would also count other programs, the disk, and the system's search for fresh memory,
    each of which varies severalfold between runs. Keeping an hour's worth of copies gives a short
    file the same memory to fill, and as long a time to measure, as a long one.
    """
    start = os.times().user
    kept = [read_recording(path) for _ in range(copies)]
    return (os.times().user - start) / len(kept)


def measure(path, warm_up, copies):
    """The least seconds of a few rounds, and the peak memory, both without the imports."""
    read_recording(warm_up)
    memory, rounds = peak_memory(path), []
    while len(rounds) < MOST_ROUNDS and sum(rounds) * copies < ENOUGH_S:
        rounds.append(seconds_to_read(path, copies))
    return min(rounds), memory


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def cost(kind, minutes):
    with tempfile.TemporaryDirectory() as folder:
        path, warm_up = Path(folder) / f"long.{kind}", Path(folder) / f"short.{kind}"
        WRITERS[kind](warm_up, 1)
        in_fresh_process(WRITERS[kind], path, minutes)
        return in_fresh_process(measure, path, warm_up, max(1, 60 // minutes))


def peak_resident_bytes():
    """The most memory that this process has ever held, as the system counts it."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":  # here `getrusage` would include the parent's peak
        status = Path("/proc/self/status").read_text(encoding="utf-8")
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def bytes_to_inspect(path, warm_up):
    """The peak of `inspect`, above what is resident once a tiny file has caused its imports."""
    with redirect_stdout(io.StringIO()):
        inspect_command([str(warm_up)], standalone_mode=False)
        baseline = psutil.Process().memory_info().rss
        inspect_command([str(path)], standalone_mode=False)
    return peak_resident_bytes() - baseline


def inspect_memory(kind, minutes=1):
    """Peak memory of `inspect` at 256 channels and 2 kHz, as a multiple of the float64 samples."""
    with tempfile.TemporaryDirectory() as folder:
        path, warm_up = Path(folder) / f"dense.{kind}", Path(folder) / f"tiny.{kind}"
        WRITERS[kind](warm_up, 1, 4, 128)
        in_fresh_process(WRITERS[kind], path, minutes, DENSE_CHANNELS, DENSE_RATE)
        peak_bytes = in_fresh_process(bytes_to_inspect, path, warm_up)
    return peak_bytes / (60 * minutes * DENSE_RATE * DENSE_CHANNELS * 8)
