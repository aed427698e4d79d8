"""Making a population from people's recordings or calibrations."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.calibration.fitting.cutting import cut_runs
from bci_online.calibration.fitting.montage import without_dead_channels
from bci_online.calibration.fitting.training import class_means, prepare
from bci_online.calibration.population.file import Description, Member, Population
from bci_online.calibration.population.prior import FEWEST_CHANNELS
from bci_online.calibration.population.recognition import power_course
from bci_online.calibration.trials.dataset import gather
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
    course: FloatArray


def from_recordings(name: str, recordings: Sequence[Recording], settings: Settings) -> Person:
    dataset, _, surveys = without_dead_channels(gather(recordings, settings))
    layout = Layout((np.arange(len(dataset.eeg)),))
    cutting = cut_runs(dataset.runs, [], dataset.settings, layout.delayed, surveys)
    courses = [
        power_course(run.recording.pick(dataset.eeg, ""), settings.band_hz) for run in dataset.runs
    ]
    return Person(
        Member(name=name, sha256=tuple(own.sha256 for own in recordings)),
        dataset.eeg,
        movements(dataset.classes[: dataset.commands], settings.imagery),
        settings.band_hz,
        class_means(cutting, prepare(cutting, layout), dataset.commands),
        np.concatenate(courses),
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
    imagery = {key: own for key, own in settings.imagery.items() if key in classes}
    return Person(
        Member(name=name, sha256=tuple(source.sha256 for source in header.sources)),
        [header.channels[row] for row in engine.centre.views[0]],
        movements(classes, header.settings.imagery | imagery),
        header.settings.band_hz,
        engine.class_means,
        np.zeros(0),
    )


def assemble(people: Sequence[Person], name: str, credit: str) -> Population:
    """Of the channels and the movements that everybody has."""
    first = people[0]
    channels, classes = list(first.channels), [own for own in first.movements if own != OTHER]
    for person in people:
        keys, who = set(map(channel_key, person.channels)), person.member.name
        channels = [own for own in channels if channel_key(own) in keys]
        classes = [own for own in classes if own in person.movements]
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
        labels = [list(person.movements).index(own) for own in classes]
        means.append(person.class_means.covariances[labels][:, rows[:, None], rows])
        signatures.append(person.class_means.signature[rows[:, None], rows])
    description = Description(
        name=name,
        credit=credit,
        channels=tuple(channels),
        classes=tuple(classes),
        band_hz=first.band_hz,
        members=tuple(person.member for person in people),
    )
    courses = tuple(person.course for person in people)
    return Population(description, np.array(means), np.array(signatures), courses)
