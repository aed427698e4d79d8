"""`--report`: one page that needs nothing else, for a clinician to read or print."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from statistics import fmean, stdev

from scipy.special import stdtrit

from bci_online._version import __version__
from bci_online.calibration.erd import BANDS_HZ
from bci_online.export.charts import Chart, Point, Series
from bci_online.export.reading import OnRecording, read_patients
from bci_online.export.records import Patient
from bci_online.export.visits import Proportion, Visit, visits_of
from bci_online.files import atomic_write
from bci_online.html_templates import html_templates
from bci_online.session.folder import Folder
from bci_online.session.learning.erd_history import mirrored_rows

_WEEKS = "Weeks since the first visit"
_PERCENT = 0.0, 100.0
_ERD_RANGE = -60.0, 20.0
_FEWEST_FOR_AN_INTERVAL = 3  # patients


@dataclass(frozen=True)
class _PatientSection:
    """All that the template is told of a patient, so that it cannot let slip a hidden arm."""

    name: str
    arm: str | None
    affected_side: str | None
    visits: list[Visit]
    charts: list[Chart]


def report_html(
    people: Sequence[Folder | Patient],
    on_recording: OnRecording = lambda _: None,
    *,
    show_arm: bool = False,
) -> str:
    """The report's page. Raises InputError if a recording is damaged."""
    sections = [
        _patient_section(patient, show_arm) for patient in read_patients(people, on_recording)
    ]
    templates = html_templates(__package__)
    templates.filters |= {"minutes": lambda seconds: f"{seconds / 60:.1f}"}
    page = templates.get_template("report.html").render(
        courses=sections,
        overview=_overview(sections) if len(sections) > 1 else None,
        show_arm=show_arm,
        version=__version__,
    )
    return page.encode(errors="replace").decode()  # a folder's name need not be valid Unicode


def write_report(
    people: Sequence[Folder | Patient],
    out: Path,
    on_recording: OnRecording,
    *,
    show_arm: bool = False,
) -> None:
    page = report_html(people, on_recording, show_arm=show_arm)
    with atomic_write(out) as file:
        file.write(page.encode())


def _patient_section(patient: Patient, show_arm: bool) -> _PatientSection:
    visits = visits_of(patient)
    side = patient.settings.affected_side
    charts = [*_therapy_charts(visits), *_erd_charts(visits, side)] if visits else []
    return _PatientSection(patient.name, patient.arm if show_arm else None, side, visits, charts)


def _weeks(visits: Sequence[Visit]) -> tuple[list[float], tuple[float, float]]:
    """Each visit's place on the axis, and the axis's range."""
    days = [date.fromisoformat(visit.day) for visit in visits]
    weeks = [(day - days[0]).days / 7 for day in days]
    return weeks, (0, max(1, math.ceil(weeks[-1])))


def _percentages(share: Proportion) -> Sequence[float | None]:
    return [100 * value for value in share.estimate] if share.estimate else [None]


def _therapy_charts(visits: Sequence[Visit]) -> list[Chart]:
    weeks, x_range = _weeks(visits)

    def series(name: str, values: Callable[[Visit], Sequence[float | None]]) -> Series:
        return Series(
            name, [Point(x, *values(visit)) for x, visit in zip(weeks, visits, strict=True)]
        )

    counts = [
        series("Attempts", lambda visit: [visit.attempts]),
        series("Movements", lambda visit: [visit.moved]),
    ]
    if any(visit.assisted for visit in visits):
        counts.append(series("Of those, assisted", lambda visit: [visit.assisted]))
    time_moved = [series("Minutes", lambda visit: [visit.moved_s / 60])]
    starts = [
        series("Attempts that did", lambda visit: _percentages(visit.triggered)),
        series("Rest trials that would have", lambda visit: _percentages(visit.rest_would_move)),
    ]
    accuracy = [series("Trials decoded correctly", lambda visit: _percentages(visit.accuracy))]
    chance = series("Chance", lambda visit: [visit.chance and 100 * visit.chance])
    plots = [
        ("Repetitions", "How often the patient tried, and how often the device moved.", counts),
        ("Time moved", "How long the device moved at each visit.", time_moved),
        ("What started the device", "Attempts should start it far more often than rest.", starts),
        ("Accuracy", "How well the EEG showed what was asked, with the hand still.", accuracy),
    ]
    return [
        Chart(*plots[0], _WEEKS, x_range, (0, 5)),
        Chart(*plots[1], _WEEKS, x_range, (0, 0.5)),
        Chart(*plots[2], _WEEKS, x_range, _PERCENT, "%"),
        Chart(*plots[3], _WEEKS, x_range, _PERCENT, "%", chance),
    ]


def _erd_charts(visits: Sequence[Visit], affected_side: str | None) -> list[Chart]:
    weeks, x_range = _weeks(visits)
    erds: dict[tuple[str, str], dict[str, dict[float, Point]]] = {}
    lateralities: dict[str, dict[str, dict[float, Point]]] = {}
    for x, visit in zip(weeks, visits, strict=True):
        for row in visit.erd:
            electrodes = erds.setdefault((row.cue, row.band), {})
            electrodes.setdefault(row.electrode, {})[x] = Point(x, row.percent, row.low, row.high)
        for left, right in mirrored_rows(visit.erd):
            name = f"{left.band.capitalize()}, {left.electrode} and {right.electrode}"
            lateralities.setdefault(left.cue, {}).setdefault(name, {})[x] = Point(
                x, left.laterality
            )

    def series(points: dict[str, dict[float, Point]]) -> list[Series]:
        return [
            Series(name, [known.get(x, Point(x, None)) for x in weeks])
            for name, known in points.items()
        ]

    zero = Series("", [Point(x, 0) for x in x_range])
    charts = []
    for (cue, band), electrodes in erds.items():
        title = f"{band.capitalize()} ERD: {cue}"
        low_hz, high_hz = BANDS_HZ[band]
        note = f"{low_hz} to {high_hz} Hz, against rest. Lower is a stronger response."
        charts.append(
            Chart(title, note, series(electrodes), _WEEKS, x_range, _ERD_RANGE, "%", zero)
        )
    sides = ("lesioned", "other") if affected_side else ("left", "right")
    note = f"1 if only the {sides[0]} hemisphere responds, and −1 if only the {sides[1]} one does."
    for cue, pairs in lateralities.items():
        chart = Chart(f"Laterality: {cue}", note, series(pairs), _WEEKS, x_range, (-1, 1), "", zero)
        if not chart.is_empty:
            charts.append(chart)
    return charts


def _overview(sections: Sequence[_PatientSection]) -> list[Chart]:
    """Means over the patients at each visit: of them all, or of each arm if that is shown."""
    arms = sorted({section.arm for section in sections}, key=str)
    count = max(len(section.visits) for section in sections)

    def chart(
        title: str, measure: Callable[[Visit], float | None], most: float, unit: str = ""
    ) -> Chart:
        series = []
        for arm in arms:
            visits = [
                visit for section in sections if section.arm == arm for visit in section.visits
            ]
            points = [
                _mean(number, [measure(visit) for visit in visits if visit.number == number])
                for number in range(1, count + 1)
            ]
            series.append(Series(f"{arm.capitalize()} therapy" if arm else "All patients", points))
        return Chart(title, "", series, "Visit", (1, max(2, count)), (0, most), unit)

    return [
        chart("Movements at each visit", lambda visit: visit.moved, 5),
        chart("Minutes moved", lambda visit: visit.moved_s / 60, 0.5),
        chart(
            "Attempts that started the device",
            lambda visit: _percentages(visit.triggered)[0],
            100,
            "%",
        ),
        chart("Accuracy", lambda visit: _percentages(visit.accuracy)[0], 100, "%"),
    ]


def _mean(x: float, values: Sequence[float | None]) -> Point:
    """The mean of the known values, with its 95 % t interval if there are enough of them."""
    known = [value for value in values if value is not None]
    if len(known) < _FEWEST_FOR_AN_INTERVAL:
        return Point(x, fmean(known) if known else None)
    mean = fmean(known)
    margin = float(stdtrit(len(known) - 1, 0.975)) * stdev(known) / math.sqrt(len(known))
    return Point(x, mean, mean - margin, mean + margin)
