"""Processor time and peak memory of reading a long recording, in each kind of format.

Writes synthetic noise, 64 channels at 500 Hz, to a temporary folder (up to 1 GB at a time), and
reads it in a fresh process.
"""

import multiprocessing
import os
import struct
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import edfio
import mne
import numpy as np
import psutil

from bci_online.recordings.read import read_recording

RATE = 500
NAMES = [f"E{number}" for number in range(1, 65)]
MOST_MEMORY = 3.0  # times the samples, as float64
MOST_GROWTH = 1.5  # time per minute of the whole, over that of a quarter
ATTEMPTS = 3  # a busy neighbour can double one measurement; a slow reader fails them all
MOST_ROUNDS, ENOUGH_S = 5, 5.0  # a long measurement is steady without repeats


def minute_uv():
    return np.random.default_rng(0).normal(0, 20, (60 * RATE, len(NAMES))).astype("<f4")


def write_edf(path, minutes):
    signals = [
        edfio.EdfSignal(np.tile(column, minutes), RATE, label=name, physical_dimension="uV")
        for name, column in zip(NAMES, minute_uv().T, strict=True)
    ]
    cues = [edfio.EdfAnnotation(onset, 4, "left") for onset in range(0, 60 * minutes, 8)]
    edfio.Edf(signals, annotations=cues).write(path)


def write_fif(path, minutes):
    volts = np.tile(minute_uv().T.astype(float) * 1e-6, minutes)
    info = mne.create_info(NAMES, RATE, "eeg")
    mne.io.RawArray(volts, info, verbose="error").save(path, verbose="error")


def write_xdf(path, minutes):
    def chunk(tag, body):
        return struct.pack("<BIHI", 4, len(body) + 6, tag, 1) + body

    header = (
        f"<info><name>Noise</name><type>EEG</type><channel_count>{len(NAMES)}</channel_count>"
        f"<nominal_srate>{RATE}</nominal_srate><channel_format>float32</channel_format></info>"
    )
    rows = np.zeros(RATE, [("size", "u1"), ("stamp", "<f8"), ("values", "<f4", len(NAMES))])
    rows["size"], seconds = 8, np.split(minute_uv(), 60)
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(2, header.encode()))
        for second in range(60 * minutes):
            rows["stamp"], rows["values"] = second + np.arange(RATE) / RATE, seconds[second % 60]
            file.write(chunk(3, struct.pack("<BI", 4, RATE) + rows.tobytes()))
        file.write(chunk(6, b"<info/>"))


def write_csv(path, minutes):
    rows = [",".join(f"{value:.2f}" for value in row) for row in minute_uv().tolist()]
    with path.open("w", encoding="utf-8") as file:
        file.write(f"Time,{','.join(NAMES)},Label\n")
        for i in range(minutes * len(rows)):
            label = ("left", "rest")[i // (4 * RATE) % 2]
            file.write(f"{i / RATE:.3f},{rows[i % len(rows)]},{label}\n")


WRITERS = {"edf": write_edf, "fif": write_fif, "xdf": write_xdf, "csv": write_csv}


def peak_memory(path):
    """As a multiple of the samples."""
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
