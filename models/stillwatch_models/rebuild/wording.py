"""What the two shipped cards say in words."""

from stillwatch_models.cards import Source

SOURCES = (
    Source(
        name="WISDM Smartphone and Smartwatch Activity and Biometrics Dataset (watch)",
        credit="Weiss 2019, doi:10.24432/C5HK59",
        licence="CC BY 4.0, as reported second-hand",
        use="36 adults in 18 labelled activities, at 20 Hz",
    ),
    Source(
        name="A Wearable Exam Stress Dataset",
        credit="Amin et al. 2022, doi:10.13026/kvkb-aj90",
        licence="ODC-By 1.0",
        use="7 students in 12 exams, presumed seated; Empatica E4 at 32 Hz",
    ),
    Source(
        name="Stress-Predict",
        credit="Iqbal et al. 2022, doi:10.3390/s22218135",
        licence="MIT",
        use="35 adults, presumed seated; Empatica E4 at 32 Hz",
    ),
)

_NO_DIAGNOSIS = "This is no diagnosis. It has not been tested against ADHD or any rating of it."
_ADULTS = "Every recording is of an adult. Nothing was measured on a child."
_STAND_INS = (
    "No recording is labelled as fidgeting. Hands-only activities and simulated movement stand in "
    "for it, and simulated watches stand in for other devices."
)

CONTEXT_SUMMARY = (
    "The chance that the wearer is sitting or otherwise staying in place, however much the hands "
    "move, rather than walking, running, on stairs or at play. A small neural network scores 10 s "
    "windows, and a minute takes their mean."
)
CONTEXT_LIMITS = (
    _NO_DIAGNOSIS,
    _ADULTS,
    _STAND_INS,
    "Training uses the same simulations of fidgeting and of watches, so the figures measured on "
    "them are optimistic. Those that end in if_never_seen are the harder test, though simulated "
    "knocking was added to training after clapping did badly in it.",
    "All labelled gait and play comes from one model of watch.",
    "A wrist cannot tell standing from sitting. Standing still, and riding in a vehicle or on a "
    "bicycle, may count as quiet; only standing was in the data.",
    "Large movements of the whole arm often pass for play, and a hanging arm that swings passes "
    "for walking. A very slow, soft walk can pass for quiet.",
    "The features, the simulated movements and their weights were revised over a few rounds while "
    "looking at held-out figures for these same people, and at short public samples of gait and of "
    "shoulder exercises from other devices. No untouched test set remains.",
)

RISK_SUMMARY = (
    "Where the movement in a quiet minute stands, from 0 to 1: a still wrist reads 0.02, and the "
    "median minute of seated adults 0.25. It is a scale, not a probability."
)
RISK_LIMITS = (
    _NO_DIAGNOSIS,
    _ADULTS,
    _STAND_INS,
    "It measures movement and cannot see its purpose: writing, eating and crafts raise it too.",
    "It misses fidgeting of the legs or the other hand, and most of what is faster than 6 Hz.",
    "Faint or brief fidgeting overlaps with how adults ordinarily sit.",
    "The four weights are chosen, not learned; only the slope is fitted. The inputs and weights "
    "were chosen while looking at these stand-ins, for all of the people.",
)
