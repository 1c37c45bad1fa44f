"""From held-out scores to the figures on the cards."""

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from stillwatch_models.cards import Figure
from stillwatch_models.rebuild.devices import RATES_HZ
from stillwatch_models.rebuild.evaluation import UNSEEN, Scores
from stillwatch_models.rebuild.recordings import EXAM, GAIT, PLAY, SEATED, SITTING, STRESS
from stillwatch_models.rebuild.trials import RECORDED

_WATCHES = [f"{rate_hz} Hz" for rate_hz in RATES_HZ]
_REAL_HANDS = {"brushing_teeth": "G", "clapping": "R", "folding_clothes": "S"}
_ADDED = {
    "faint_shaking": ("faint", "shaking of 0.05 to 0.15 g"),
    "shaking": ("shaken", "shaking of 0.15 to 1.5 g"),
    "violent_shaking": ("violent", "shaking of 3 g"),
    "waving": ("swung", "waving and reaching"),
}
_REWATCHED = (
    "recorded again by simulated watches (12.5 to 104 Hz, any orientation and wrist, clipping, "
    "coarse steps, calibration error, jitter)"
)


def context_figures(scores: Scores) -> dict[str, Figure]:
    seated, gait, play = (scores.of(RECORDED, codes) for codes in (SEATED, GAIT, PLAY))
    labelled = scores.of(RECORDED, SEATED + GAIT + PLAY)
    people = (labelled.subjects == subject for subject in np.unique(labelled.subjects))
    worst = min(_balanced_accuracy(labelled, rows) for rows in people)
    figures = {
        "balanced_accuracy": _figure(_balanced_accuracy(labelled), labelled, "WISDM"),
        "balanced_accuracy_worst_person": _figure(worst, labelled, "WISDM"),
        "quiet_when_seated": _quiet(seated, "WISDM: sitting, typing, writing, eating, drinking"),
        "quiet_on_empatica_e4": _quiet(scores.of(RECORDED, [EXAM, STRESS]), "presumed seated"),
        "active_in_gait": _active(gait, "WISDM: walking, jogging, stairs"),
        "active_in_play": _active(play, "WISDM: kicking, catching, dribbling"),
        "active_in_gait_on_other_watches": _active(
            scores.of(_WATCHES, GAIT), f"stand-in: WISDM gait {_REWATCHED}"
        ),
    }
    for trial in ("slower", "faster"):
        figures[f"active_in_{trial}_gait"] = _active(
            scores.of(trial), f"stand-in: WISDM gait made {trial} than any in training"
        )
    return figures | _fidgeting_stays_quiet(scores) | _context_agreement(scores)


def risk_figures(scores: Scores) -> dict[str, Figure]:
    resting = scores.of(RECORDED, SITTING).risk
    figures = {}
    for name, (fidgeting, what) in _fidgeting(scores, RECORDED).items():
        labels = np.repeat([1, 0], [len(fidgeting.risk), len(resting)])
        auc = roc_auc_score(labels, np.concatenate([fidgeting.risk, resting]))
        figures[f"auc_{name}"] = _figure(auc, fidgeting, f"{what}, against WISDM's plain sitting")
    violent, what = _fidgeting(scores, RECORDED)["violent_shaking"]
    figures["highest_risk"] = _figure(violent.risk.max(), violent, what)
    before = scores.of("middle")
    shifts = [np.abs(scores.of(name).risk - before.risk)[before.quiet].mean() for name in _WATCHES]
    what = f"stand-in: the quiet ones, {_REWATCHED}"
    figures["mean_shift_on_other_watches"] = _figure(np.mean(shifts), before, what)
    figures["mean_shift_at_worst_rate"] = _figure(max(shifts), before, what)
    return figures


def _fidgeting(scores: Scores, real_trial: str) -> dict[str, tuple[Scores, str]]:
    real = {
        name: (
            scores.of(real_trial, code),
            f"stand-in for fidgeting: WISDM {name.replace('_', ' ')}",
        )
        for name, code in _REAL_HANDS.items()
    }
    return real | {
        name: (scores.of(trial), f"stand-in for fidgeting: simulated {what} added to seated adults")
        for name, (trial, what) in _ADDED.items()
    }


def _fidgeting_stays_quiet(scores: Scores) -> dict[str, Figure]:
    figures = {f"quiet_in_{n}": _quiet(*found) for n, found in _fidgeting(scores, RECORDED).items()}
    unseen = _fidgeting(scores, UNSEEN)
    for name in _REAL_HANDS:
        minutes, what = unseen[name]
        figures[f"quiet_in_{name}_if_never_seen"] = _quiet(
            minutes, f"{what}, by a model trained without any hands-only activity"
        )
    return figures


def _context_agreement(scores: Scores) -> dict[str, Figure]:
    before = scores.of("middle")
    agreed = {name: np.mean(scores.of(name).quiet == before.quiet) for name in [*_WATCHES, "gaps"]}
    with_gaps, what = agreed.pop("gaps"), f"stand-in: every activity, {_REWATCHED}"
    return {
        "agreement_on_other_watches": _figure(np.mean(list(agreed.values())), before, what),
        "agreement_at_worst_rate": _figure(min(agreed.values()), before, what),
        "agreement_with_gaps": _figure(with_gaps, before, "up to two thirds of a minute removed"),
    }


def _balanced_accuracy(labelled: Scores, rows: slice | NDArray[np.bool_] = slice(None)) -> float:
    seated, quiet = np.isin(labelled.activities[rows], [*SEATED]), labelled.quiet[rows]
    return float(quiet[seated].mean() + (~quiet[~seated]).mean()) / 2


def _quiet(scores: Scores, what: str) -> Figure:
    return _figure(scores.quiet.mean(), scores, what)


def _active(scores: Scores, what: str) -> Figure:
    return _figure((~scores.quiet).mean(), scores, what)


def _figure(value: float | np.floating, scores: Scores, what: str) -> Figure:
    size = f"{len(scores.quiet)} minutes of {len(set(scores.subjects))} held-out people"
    return Figure(value=round(float(value), 3), measured_on=f"{size}; {what}")
