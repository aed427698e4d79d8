"""The front end that suits some runs, and their training windows as it cuts them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bci_online.arrays import IntArray
from bci_online.calibration.fitting import montage
from bci_online.calibration.fitting.epochs import Epochs, cut_epochs
from bci_online.calibration.fitting.montage import Survey
from bci_online.calibration.trials.runs import Run
from bci_online.decoding.quality import QualityLimits
from bci_online.decoding.settings import Settings
from bci_online.decoding.windows import FrontEnd
from bci_online.errors import InputError

_DELAY_S = 0.019  # a quarter of a cycle at 13 Hz, so mu and beta correlate with opposite signs


@dataclass(frozen=True, eq=False)
class Cutting:
    settings: Settings
    front: FrontEnd  # the one to save
    surveys: list[Survey]  # of each labelled run
    epochs: list[Epochs]
    unlabelled: list[Epochs]
    rate: float  # the calibration's, which is that of its first file

    def within(self, parts: Sequence[Run]) -> "Cutting":
        """For parts of these runs, such as a fold trains on. The limits come from them alone."""
        if self.settings.eog:  # its regression shapes every window, so nothing can be kept
            unlabelled = [own.run for own in self.unlabelled]
            cutting = cut_runs(parts, unlabelled, self.settings, self.front.delayed)
            return replace(cutting, rate=self.rate)
        recordings = [own.run.recording for own in self.epochs]
        pairs = [(recordings.index(part.recording), part) for part in parts]
        surveys = [self.surveys[at].within(part, self.front) for at, part in pairs]
        return replace(
            self,
            front=replace(self.front, limits=_limits(surveys, self.settings)),
            surveys=surveys,
            epochs=[self.epochs[at].within(part, self.front) for at, part in pairs],
        )


def cut_runs(
    runs: Sequence[Run],
    unlabelled: Sequence[Run],
    settings: Settings,
    delayed: IntArray,
    surveys: list[Survey] | None = None,
    step_s: float | None = None,
) -> Cutting:
    """`surveys` are those of `runs`, if they have been made already."""
    recording, eog = runs[0].recording, len(settings.eog)
    bare = montage.bare_front_end(len(recording.channels), settings)
    if eog:
        bare = replace(bare, unmixing=montage.eog_unmixing(runs, bare, eog))
    if eog or not surveys:
        surveys = [montage.survey(run, bare) for run in runs]
    limits = _limits(surveys, settings)
    kept_rate = recording.rate / runs[0].stream(bare).stride
    delay_s = max(1, round(_DELAY_S * kept_rate)) / kept_rate
    front = replace(
        bare, shrinkage=settings.shrinkage, delayed=delayed, delay_s=delay_s, limits=limits
    )

    def cut(run: Run, seen: Survey) -> Epochs:
        at_own_level = replace(limits, level=seen.level) if seen.has_signal else limits
        return cut_epochs(run, replace(front, limits=at_own_level), step_s)

    extra = [cut(run, montage.survey(run, bare)) for run in unlabelled]
    for own in extra:
        if not len(own.background_ends):
            name = own.run.recording.name
            raise InputError(f"{name} has no usable window. Leave out --unlabelled.")
    return Cutting(settings, front, surveys, list(map(cut, runs, surveys)), extra, recording.rate)


def _limits(surveys: Sequence[Survey], settings: Settings) -> QualityLimits:
    seen = [own for own in surveys if own.has_signal]
    if not seen:
        raise InputError("the signal holds no usable window.", "Check it, or shorten --window.")
    return montage.quality_limits(seen, settings)
