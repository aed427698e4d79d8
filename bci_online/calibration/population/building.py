"""Making a population from people's recordings or calibrations."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.calibration.fitting.epoching import epoch_runs, screen_channels
from bci_online.calibration.fitting.training import class_means, prepare_training_set
from bci_online.calibration.population.file import Member, Population, PopulationHeader
from bci_online.calibration.population.prior import FEWEST_CHANNELS
from bci_online.calibration.population.recognition import power_envelope
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.archive import ClassMeans
from bci_online.decoding.calibration import read_calibration
from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import channel_key, find_channels
from bci_online.errors import InputError, listing
from bci_online.imagery import OTHER, movements
from bci_online.methods.base import Layout
from bci_online.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class Person:
    member: Member
    channels: Sequence[str]  # the EEG
    movements: Sequence[str]
    band_hz: tuple[float, float]
    class_means: ClassMeans
    envelope: FloatArray  # from `power_envelope`; empty for a person given by a calibration


def from_recordings(name: str, recordings: Sequence[Recording], settings: Settings) -> Person:
    dataset, _, statistics = screen_channels(build_dataset(recordings, settings))
    layout = Layout((np.arange(len(dataset.eeg)),))
    epoched = epoch_runs(dataset.runs, [], dataset.settings, layout.delayed, statistics)
    envelopes = [
        power_envelope(run.recording.pick(dataset.eeg, ""), settings.band_hz)
        for run in dataset.runs
    ]
    return Person(
        Member(name=name, sha256=tuple(recording.sha256 for recording in recordings)),
        dataset.eeg,
        movements(dataset.classes[: dataset.commands], settings.imagery),
        settings.band_hz,
        class_means(epoched, prepare_training_set(epoched, layout), dataset.commands),
        np.concatenate(envelopes),
    )


def from_calibration(name: str, path: str, settings: Settings) -> Person:
    calibration = read_calibration(Path(path))
    header, engine = calibration.header, calibration.engine
    if engine.class_means is None:
        raise InputError(
            f"{path} holds no class means, being generic or of format 1. "
            "Give its recordings instead, or calibrate again."
        )
    classes = header.classes[: engine.readout.commands]
    imagery = {key: movement for key, movement in settings.imagery.items() if key in classes}
    return Person(
        Member(name=name, sha256=tuple(source.sha256 for source in header.sources)),
        [header.channels[row] for row in engine.centre.views[0]],
        movements(classes, header.settings.imagery | imagery),
        header.settings.band_hz,
        engine.class_means,
        np.zeros(0),
    )


def assemble(people: Sequence[Person], name: str, credit: str) -> Population:
    """Join people into a population, with the channels and movements that all of them have."""
    first = people[0]
    channels, classes = (
        list(first.channels),
        [movement for movement in first.movements if movement != OTHER],
    )
    for person in people:
        keys, who = set(map(channel_key, person.channels)), person.member.name
        channels = [channel for channel in channels if channel_key(channel) in keys]
        classes = [movement for movement in classes if movement in person.movements]
        if len(channels) < FEWEST_CHANNELS or len(classes) < 2:
            raise InputError(
                f"a population needs {FEWEST_CHANNELS} channels and two classes besides rest that "
                f"everybody has. With {who}, the channels are {listing(channels)}, and the classes "
                f"{listing(classes)}. Check --events and --channel-names, or leave {who} out."
            )
        if person.band_hz != first.band_hz:
            raise InputError(f"{who} and {first.member.name} differ in their band. Use one --band.")
    means, signatures = [], []
    for person in people:
        rows = np.array(find_channels(channels, person.channels))
        labels = [list(person.movements).index(movement) for movement in classes]
        means.append(person.class_means.covariances[labels][:, rows[:, None], rows])
        signatures.append(person.class_means.signature[rows[:, None], rows])
    description = PopulationHeader(
        name=name,
        credit=credit,
        channels=tuple(channels),
        classes=tuple(classes),
        band_hz=first.band_hz,
        members=tuple(person.member for person in people),
    )
    envelopes = tuple(person.envelope for person in people)
    return Population(description, np.array(means), np.array(signatures), envelopes)
