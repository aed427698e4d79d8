"""What each command threshold would have given on the out-of-fold runs."""

from markupsafe import Markup
from matplotlib.axes import Axes

from bci_online.calibration.procedure import CalibrationResult
from bci_online.calibration.report.drawing import INK, inline_svg, new_axes, ring, show_shares
from bci_online.calibration.validation.scoring import command_scores
from bci_online.calibration.validation.threshold import expected_false_per_min
from bci_online.decoding.scores import CommandScores

TABULATED = (0.5, 0.6, 0.7, 0.8, 0.9, 0.99)
_DRAWN = tuple(percent / 100 for percent in range(50, 100, 2))

Sweep = dict[float, CommandScores]  # by rising threshold


def sweep(outcome: CalibrationResult) -> Sweep:
    """The command scores at each of a range of thresholds.

    The false rates are those to expect in new rest. They equal the verdict's at the chosen
    threshold, and never fall as the threshold is lowered.
    """
    chosen, verdict_rate = outcome.calibration.threshold, outcome.scores.commands.false_per_min
    by_threshold, rate_above = {}, 0.0
    for threshold in sorted({*_DRAWN, *TABULATED, chosen}, reverse=True):
        counted = command_scores(
            [run.with_threshold(threshold) for run in outcome.before_threshold]
        )
        rate = expected_false_per_min(counted)
        if rate is not None and verdict_rate is not None:
            rate = verdict_rate if threshold == chosen else max(rate, rate_above)
            rate_above = rate = min(rate, verdict_rate) if threshold > chosen else rate
        by_threshold[threshold] = counted.model_copy(update={"false_per_min": rate})
    return dict(sorted(by_threshold.items()))


def draw_hits(scores: Sweep, chosen: float) -> Markup:
    axes = new_axes(5.2, 3.1, "Threshold", "Trials")
    hits, wrong = zip(
        *((commands.hit, commands.wrong) for commands in scores.values()), strict=True
    )
    axes.plot(list(scores), hits, color=INK["good"], label="hit")
    axes.plot(list(scores), wrong, "--", color=INK["warn"], label="wrong")
    axes.axvline(chosen, color=INK["text"], linestyle=":", linewidth=1.2, label="chosen")
    ring(axes, chosen, scores[chosen].hit)
    axes.legend()
    show_shares(axes)
    return inline_svg(
        axes,
        f"Hits and wrong commands by threshold. At the chosen {chosen:g}, "
        f"{scores[chosen].hit:.0%} of trials are hit and {scores[chosen].wrong:.0%} wrong.",
    )


def draw_trade_off(scores: Sweep, chosen: float, allowed_per_min: float) -> Markup | None:
    """Hits against false commands; None without rest to count those in."""
    points = {
        threshold: (commands.false_per_min, commands.hit)
        for threshold, commands in scores.items()
        if commands.false_per_min is not None
    }
    if not points:
        return None
    axes = new_axes(5.2, 3.1, "False commands a minute of rest", "Trials hit")
    false, hits = zip(*points.values(), strict=True)
    axes.plot(false, hits, "o-", color=INK["good"], markersize=3, linewidth=1.2)
    axes.axvline(allowed_per_min, color=INK["text"], linestyle="--", linewidth=1, label="allowed")
    ring(axes, *points[chosen])
    widest = max(*false, allowed_per_min)
    _label_points(
        axes, {threshold: points[threshold] for threshold in (chosen, *TABULATED)}, widest
    )
    axes.set_xlim(-0.03 * widest, 1.14 * widest)
    axes.legend()
    show_shares(axes)
    return inline_svg(
        axes,
        f"Hits against false commands. The chosen threshold gives {points[chosen][1]:.0%} hits "
        f"and {points[chosen][0]:.1f} false commands a minute.",
    )


def _label_points(axes: Axes, points: dict[float, tuple[float, float]], widest: float) -> None:
    """Each with its threshold, unless an earlier label is in the way."""
    taken: list[tuple[float, float]] = []
    for threshold, (x, y) in points.items():
        if all(abs(x - a) > 0.12 * widest or abs(y - b) > 0.08 for a, b in taken):
            taken.append((x, y))
            axes.annotate(f"{threshold:g}", (x, y), (7, 4), textcoords="offset points")
