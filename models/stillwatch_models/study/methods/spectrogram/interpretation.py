"""The report's sections on what the networks look at: maps, tests, divergences and attention."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import product

import numpy as np

from stillwatch_models.spectrogram.gaussians import Mixture, fit_or_reason
from stillwatch_models.study.methods.spectrogram import plots, statistics
from stillwatch_models.study.methods.spectrogram.maps import SubjectMap, median_map
from stillwatch_models.study.methods.spectrogram.plan import EVERYONE, Plan, Planned
from stillwatch_models.study.methods.spectrogram.statistics import SIGNIFICANT_BELOW, Row
from stillwatch_models.study.plots import Figure
from stillwatch_models.study.sections import Section, Table

_SIDES = (("cases", True), ("controls", False))


@dataclass(frozen=True)
class Mapped:
    """The maps of a network's subjects, or of some of them."""

    planned: Planned
    maps: Sequence[SubjectMap]
    subjects: str = EVERYONE

    def of(self, is_case: bool) -> list[SubjectMap]:
        return [each for each in self.maps if each.is_case == is_case]

    def count(self, is_case: bool) -> int:
        return sum(each.image is not None for each in self.of(is_case))

    def fits(self, is_case: bool) -> list[Mixture]:
        return [each.fit for each in self.of(is_case) if each.fit]

    @property
    def key(self) -> Row:
        return {"network": self.planned.name, "subjects": self.subjects}

    @property
    def title(self) -> str:
        return self.planned.name + (f" ({self.subjects})" if self.subjects != EVERYONE else "")


def with_intersections(networks: Sequence[Mapped], plan: Plan) -> Iterator[Mapped]:
    """Follow a sex's or age group's network with its subjects of each sex and age (tables 5, 6)."""
    for network in networks:
        yield network
        for sex, age in product(plan.sexes, plan.ages):
            members = plan.sexes[sex] & plan.ages[age]
            maps = [each for each in network.maps if each.subject in members]
            if network.planned.group in (sex, age) and len(maps) < len(network.maps):
                yield Mapped(network.planned, maps, f"{sex}, {age}")


def maps_section(networks: Sequence[Mapped], at_most: int) -> Section:
    text = [
        "A map shows how much hiding each part of a window weakens the network's decision. It is "
        f"made from up to {at_most} of a subject's windows that were classified with over 90% "
        "confidence, by the network that did not see that subject. A group's map is the median "
        "of its subjects' maps. A map says what a network uses, which need not be the disorder: "
        "read none into a network that does not beat chance."
    ]
    groups, figures, images = [], [], []
    for network in networks:
        name, framing, drawn = network.planned.name, network.planned.framing, {}
        for side, is_case in _SIDES:
            image = median_map(network.of(is_case))
            count = network.count(is_case)
            key = {"network": name, "class": side}
            groups.append(key | {"maps": count} | _fit_cells(*fit_or_reason(image, framing)))
            if image is not None:
                drawn[f"{side} (n = {count})"] = image
                axes = {"times_min": framing.times_min, "frequencies_hz": framing.frequencies_hz}
                images.append(key | axes | {"map": image.astype(float).round(4)})
        if drawn:
            figures.append(plots.maps_side_by_side(f"Median maps: {name}", drawn, framing))
    subjects = [_subject_row(network, each) for network in networks for each in network.maps]
    tables = [
        Table("group_maps", "The dominant Gaussian of each group's map", groups),
        Table("subject_maps", "The dominant Gaussian of each subject's map", subjects),
    ]
    return Section("Occlusion maps", text, tables, figures, json={"maps": images})


def tests_section(compared: Sequence[Mapped]) -> Section:
    tests = [
        (group, row)
        for group in compared
        for row in statistics.compare_fits(group.fits(True), group.fits(False))
    ]
    rows = statistics.with_corrections([group.key | row for group, row in tests])
    figures = [
        _boxes(group, row)
        for (group, _), row in zip(tests, rows, strict=True)
        if _is_drawn(row, is_headline=group is compared[0])
    ]
    made = [row for row in rows if row["p_value"] is not None]
    raw, holm = (sum(r[p] < SIGNIFICANT_BELOW for r in made) for p in ("p_value", "p_holm"))
    text = [
        "Two Gaussians are fitted to each subject's map, and the one with the larger weight is "
        "compared: by Welch's t-test if both classes pass Shapiro and Wilk's test of normality, "
        "and otherwise by the Mann-Whitney test.",
        f"Of {len(made)} tests, {raw} have a raw p-value under 0.05, and {holm} after Holm's "
        "correction. The paper reports raw values. Subjects of one fold share a network, which "
        "the tests ignore.",
    ]
    table = Table("map_tests", "The dominant Gaussians of cases and controls", rows)
    return Section("Differences between the maps", text, [table], figures)


def divergence_section(compared: Sequence[Mapped]) -> Section:
    rows, figures = [], []
    for group in compared:
        ordered = [each for _, is_case in _SIDES for each in group.of(is_case) if each.fit]
        matrix = statistics.divergence_matrix([*group.fits(True), *group.fits(False)])
        sizes = {side: len(group.fits(is_case)) for side, is_case in _SIDES}
        medians = statistics.median_divergences(matrix, [each.is_case for each in ordered])
        rows.append(group.key | sizes | medians)
        if group.subjects == EVERYONE and all(sizes.values()):
            names, title = [each.subject for each in ordered], f"Divergence: {group.title}"
            figures.append(plots.divergences(title, matrix, names, sizes["cases"]))
    text = [
        "The Cauchy-Schwarz divergence between two subjects' fitted mixtures is 0 if they have "
        "the same shape. The paper finds cases closer to each other than to controls."
    ]
    table = Table("divergences", "Median divergence between pairs of subjects", rows)
    return Section("Divergence between the fits", text, [table], figures)


def attention_section(occlusion: Mapped, attention: Mapped) -> Section:
    rows, figures = [], []
    for side, is_case in _SIDES:
        drawn = {}
        for kind, network in (("occlusion", occlusion), ("attention", attention)):
            explained = [fit.r_squared for fit in network.fits(is_case)]
            median = np.median(explained) if explained else None
            rows.append({"class": side, "map": kind, "fits": len(explained), "r_squared": median})
            if (image := median_map(network.of(is_case))) is not None:
                drawn[f"{kind} (n = {network.count(is_case)})"] = image
        if drawn:
            title = f"Median maps of the {side}: {occlusion.planned.name}"
            figures.append(plots.maps_side_by_side(title, drawn, occlusion.planned.framing))
    text = [
        "The same folds were trained again with a spatial attention layer after the third "
        "convolution. The paper finds its maps more scattered than occlusion maps, and harder to "
        "sum up. R squared is the share of a subject's map that two Gaussians explain.",
        "An attention map runs from a window's least weight (0) to its greatest (1), however "
        "close those are. It has only 8 by 4 values, enlarged, so it is smoother and easier to "
        "fit. Compare where the two kinds peak, not their colours.",
    ]
    table = Table("attention", "How well two Gaussians fit each kind of map, as a median", rows)
    return Section("Occlusion and attention", text, [table], figures)


def _subject_row(network: Mapped, subject: SubjectMap) -> Row:
    return {
        "network": network.planned.name,
        "subject": subject.subject,
        "class": "cases" if subject.is_case else "controls",
        "windows": subject.windows,
        "confident": subject.confident,
        "mapped": subject.mapped,
        **_fit_cells(subject.fit, subject.lack),
    }


def _fit_cells(fit: Mixture | None, lack: str) -> Row:
    if fit is None:
        return {"fit": f"none: {lack}", **dict.fromkeys((*statistics.PARAMETERS, "r_squared"))}
    return {"fit": "converged", **asdict(fit.dominant), "r_squared": fit.r_squared}


def _is_drawn(row: Row, *, is_headline: bool) -> bool:
    """The paper draws what is significant. The headline's frequencies are always worth seeing."""
    if row["p_value"] is None:
        return False
    is_main = is_headline and row["parameter"].startswith("frequency")
    return bool(is_main or row["p_value"] < SIGNIFICANT_BELOW)


def _boxes(group: Mapped, row: Row) -> Figure:
    title = f"{group.title}: p = {row['p_value']:.2g}, corrected {row['p_holm']:.2g}"
    return plots.boxes(title, row["parameter"], group.fits(True), group.fits(False))
