"""A user's scikit-learn estimator as a model's head. Whatever it raises or returns is checked."""

import math
import sys
import threading
from concurrent.futures import Future
from contextlib import AbstractContextManager, redirect_stdout
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.decoding.heads import Head

# A probability of zero becomes this share of the least one above zero. A random forest often gives
# zeros, and their logarithm would outweigh every other window.
_RULED_OUT = 0.01


class ScoringError(Exception):
    """The classifier gave no scores for a window. The message says why."""


@dataclass(frozen=True, eq=False)
class EstimatorHead:
    """Gives the estimator windows as they come, or flattened covariances as square matrices."""

    estimator: Any
    classes: int
    takes_windows: bool = False

    def __call__(self, features: NDArray[Any]) -> FloatArray:
        size = math.isqrt(features.shape[-1])
        inputs = features if self.takes_windows else features.reshape(-1, size, size)
        try:
            with np.errstate(all="ignore"), printing_to_stderr():
                scores = self._scores(inputs)
        except (Exception, SystemExit) as error:
            raise ScoringError(f"the classifier raised {describe_error(error)}") from error
        if scores.shape != (len(inputs), self.classes):
            raise ScoringError(f"the classifier did not give {self.classes} scores for each window")
        if not np.isfinite(scores).all():
            raise ScoringError("the classifier gave NaN, infinity or a negative probability")
        return scores if self.takes_windows else scores.reshape(*features.shape[:-1], self.classes)

    def _scores(self, inputs: FloatArray) -> FloatArray:
        """(windows, classes): log probabilities, or else margins, or else one vote."""
        estimator = self.estimator
        if hasattr(estimator, "predict_proba"):
            shares = np.asarray(estimator.predict_proba(inputs), dtype=float)
            least = np.where(shares > 0, shares, np.inf).min(axis=-1, keepdims=True)
            return np.log(np.where(shares == 0, _RULED_OUT * least, shares))
        if hasattr(estimator, "decision_function"):
            margins = np.asarray(estimator.decision_function(inputs), dtype=float)
            return np.column_stack([-margins, margins]) / 2 if margins.ndim == 1 else margins
        labels = np.asarray(estimator.predict(inputs), dtype=float)[:, None]
        votes = labels == np.arange(self.classes)
        return np.where(votes.any(axis=1, keepdims=True), votes, np.nan)


class HeadWithTimeout:
    """Gives up on a head that is late, so that the live loop goes on without it."""

    def __init__(self, head: Head, patience_s: float) -> None:
        self._head, self._patience_s = head, patience_s
        self._call: Future[FloatArray] | None = None

    def __call__(self, features: NDArray[Any]) -> FloatArray:
        late = ScoringError(f"the classifier is too slow, at over {self._patience_s:g} s a window")
        if self._call and not self._call.done():
            raise late
        self._call = Future()
        # An executor's thread would keep the process alive, if the estimator hangs.
        threading.Thread(target=self._answer, args=(self._call, features), daemon=True).start()
        try:
            return self._call.result(self._patience_s)
        except TimeoutError:
            raise late from None

    def _answer(self, call: Future[FloatArray], features: FloatArray) -> None:
        try:
            call.set_result(self._head(features))
        except ScoringError as fault:
            call.set_exception(fault)


def printing_to_stderr() -> AbstractContextManager[object]:
    """Wraps a user's code, since a `print` in it would spoil any JSON on standard output."""
    return redirect_stdout(sys.stderr)


def describe_error(error: BaseException) -> str:
    """The error on one short line, since it may be sent with every prediction."""
    text = " ".join(str(error).split())[:160].rstrip(".")
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
