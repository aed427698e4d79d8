"""Every setting of a calibration. The same names serve Python, TOML files and the saved header."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, model_validator

from bci_online.requests import checked_rest_moves

GAPS = "gaps"  # as `rest`: take rest from between the trials
NO_POPULATION = "none"

ModelInput = Literal["covariances", "windows", "aligned"]
Parameter = bool | int | float | str | None


def is_network(method: str) -> bool:
    return method.strip().lower().endswith(".onnx")


def is_user_classifier(method: str) -> bool:
    """Whether it names a researcher's own estimator. A network's path may hold a colon too."""
    return ":" in method and not is_network(method)


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    events: dict[str, Annotated[str, Field(min_length=1)]] = {}
    rest: str | None = None
    imagery: dict[str, Annotated[str, Field(min_length=1)]] = {}
    population: Annotated[str, Field(min_length=1)] | None = None  # None is the built-in one
    method: str = "ensemble"
    input: ModelInput | None = None  # None is the method's usual one
    parameters: dict[str, Parameter] = {}
    trial_s: tuple[float, float] | None = None
    band_hz: tuple[float, float] = (8.0, 30.0)
    window_s: float = Field(default=2.0, ge=0.1, le=30)
    hop_s: float = Field(default=0.1, ge=0.005)
    evidence_s: float = Field(default=0.15, ge=0, le=10)
    channels: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    eog: tuple[str, ...] = ()
    # Enough to keep a rank-deficient covariance invertible. Raising it to 0.1 costs up to five
    # points of accuracy.
    shrinkage: float = Field(default=0.002, ge=1e-8, le=1)
    false_rate: float = Field(default=1.0, gt=0, le=30)
    rest_moves: float = 0.2
    folds: int = Field(default=5, ge=2, le=100)
    _estimator: Any = PrivateAttr(default=None)

    @property
    def estimator(self) -> Any:
        """The scikit-learn estimator given to `calibrate`, if any. `method` then only names it."""
        return self._estimator

    @property
    def model_input(self) -> ModelInput:
        return self.input or ("windows" if is_network(self.method) else "covariances")

    def with_estimator(self, estimator: Any) -> Self:
        kind = type(estimator)
        settings = self.model_copy(update={"method": f"{kind.__module__}:{kind.__name__}"})
        settings._estimator = estimator
        return settings

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        checked_rest_moves(self.rest_moves)
        if not 0 < self.band_hz[0] < self.band_hz[1]:
            raise ValueError("the band must run from above 0 Hz to a higher frequency, as in 8,30")
        if not self.window_s / 500 <= self.hop_s <= self.window_s:
            raise ValueError("the hop must be between 1/500 of the window and the whole window")
        if self.trial_s and self.trial_s[1] - self.trial_s[0] < self.window_s - 1e-9:
            raise ValueError(
                f"the trial span must be at least as long as the {self.window_s:g} s window"
            )
        return self


def describe_input(settings: Settings, channels: int, rate: float) -> str | None:
    """What an own estimator or a network is given, in sentences; None for a built-in method."""
    if not (is_user_classifier(settings.method) or is_network(settings.method)):
        return None
    samples, (low_hz, high_hz) = round(settings.window_s * rate), settings.band_hz
    band = f"band-passed from {low_hz:g} to {high_hz:g} Hz"
    given = {
        "covariances": f"covariance matrices of shape (windows, {channels}, {channels})",
        "windows": f"windows of shape (windows, {channels}, {samples}), in µV and {band}",
        "aligned": f"aligned windows of shape (windows, {channels}, {samples}), {band}",
    }[settings.model_input]
    if is_network(settings.method):
        return (
            f"The network is given {given}. We cannot know whether it has seen these trials. "
            "If it has, these figures are too good, and its limits too loose."
        )
    if settings.input is None:
        return (
            f"The estimator is given {given}, and no samples. If it was written for epochs, "
            "set its input to windows or aligned, as with --input windows."
        )
    return f"The estimator is given {given}."
