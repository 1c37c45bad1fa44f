"""Measures the prompt rules on real seated recordings, with restless stretches put after them."""

from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np

from benchmarks.measuring import DATA, existing, options
from stillwatch import Context, Minute, PromptSettings
from stillwatch_edge.prompts import PromptRules
from stillwatch_models.rebuild import movements, recordings
from stillwatch_models.scoring import load_models

MODELS = load_models()
# No budget, so that it cannot hide a false prompt.
SETTINGS = PromptSettings(daily_budget=1000)
START = datetime(2026, 3, 2, 8, tzinfo=UTC)
STRETCH_MINUTES = 10


def scores(grids):
    return [MODELS.score_minute(grid) for grid in grids]


def prompted_minutes(scored):
    """Return after how many of these minutes each prompt came."""
    rules, found = PromptRules(), []
    for index, score in enumerate(scored):
        quiet = score.p_quiet >= 0.5
        context, risk = (Context.QUIET, score.risk) if quiet else (Context.ACTIVE, None)
        minute = Minute(START + timedelta(minutes=index), 1, context, score.p_quiet, risk, "model")
        found += [index + 1] if rules.observe(minute, SETTINGS, MODELS.reference) else []
    return found


def gather(folder, quick):
    """Return each seated recording's scores, and for each kind of stretch one to go with each."""
    rng = np.random.default_rng(0)
    readers = {
        "exams": recordings.read_exams(folder / recordings.EXAM_ARCHIVE),
        "stress tests": recordings.read_stress(folder / recordings.STRESS_ARCHIVE),
    }
    seated = [
        (name, recordings.whole_minutes(b.grid()))
        for name, bouts in readers.items()
        for b in islice(bouts, 2 if quick else None)
    ]
    stretches = {
        f"simulated shaking of {peak_g} g": [
            scores(movements.shaken(minute, peak_g, rng) for minute in grids[-STRETCH_MINUTES:])
            for _, grids in seated
        ]
        for peak_g in (0.15, 0.3, 0.6)
    }
    bouts = list(
        islice(recordings.read_wisdm(folder / recordings.WISDM_ARCHIVE), 40 if quick else None)
    )
    for name, codes in {"brushing teeth": "G", "clapping": "R", "walking or stairs": "AC"}.items():
        people = [scores(recordings.whole_minutes(b.grid())) for b in bouts if b.activity in codes]
        people = [(minutes * STRETCH_MINUTES)[:STRETCH_MINUTES] for minutes in people if minutes]
        stretches[name] = [people[index % len(people)] for index in range(len(seated))]
    return [(name, scores(grids)) for name, grids in seated], stretches


def report(seated, stretches):
    for source in dict(seated):
        calm = [scored for name, scored in seated if name == source]
        false = sum(len(prompted_minutes(scored)) for scored in calm)
        hours = sum(map(len, calm)) / 60
        print(f"{source}: {false} prompts in {hours:.1f} h, {3 * false / hours:.2f} in three hours")
    for name, added in stretches.items():
        hits = []
        for (_, calm), stretch in zip(seated, added, strict=True):
            # A false prompt just before would hold the real one back, and counts as a miss.
            hits.append(any(at > len(calm) for at in prompted_minutes(calm + stretch)))
        print(f"{name}: a prompt within {STRETCH_MINUTES} minutes in {sum(hits)} of {len(hits)}")


def main():
    parser = options(__doc__)
    parser.add_argument("data", nargs="?", type=existing, default=str(DATA))
    asked = parser.parse_args()
    report(*gather(asked.data, asked.quick))


if __name__ == "__main__":
    main()
