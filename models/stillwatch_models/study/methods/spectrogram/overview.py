"""The report's sections on which networks were trained, and on the two protocols."""

from collections.abc import Mapping, Sequence

import numpy as np

from stillwatch_models.study.methods.spectrogram.plan import Planned
from stillwatch_models.study.methods.spectrogram.statistics import Row
from stillwatch_models.study.methods.spectrogram.window_split import SUFFIX
from stillwatch_models.study.metrics import auc
from stillwatch_models.study.sections import Section, Table
from stillwatch_models.study.variants import Result


def networks_section(planned: Sequence[Planned], results: Mapping[str, Result]) -> Section:
    rows = [_network_row(each, results.get(each.name)) for each in planned]
    text = [
        f"The headline network takes {planned[0].framing.describe()}, each as one spectrogram, "
        "called a window. In each fold, 30% of the training subjects are held back from it. They "
        "stop its training, and the SVM is fitted on their shares of positive windows."
    ]
    return Section("Networks", text, [Table("networks", "Each network", rows)])


def protocols_section(results: Mapping[str, Result]) -> Section:
    rows: list[Row] = []
    for name, honest in results.items():
        if (optimistic := results.get(name + SUFFIX)) is None:
            continue
        row: Row = {"network": name}
        for protocol, result in (("by_subject", honest), ("by_window", optimistic)):
            row[f"auc_{protocol}"] = auc(result.labels, result.scores)
            row[f"accuracy_{protocol}"] = float(np.mean(result.called == result.labels))
        rows.append(row | {"auc_inflation": row["auc_by_window"] - row["auc_by_subject"]})
    text = [
        f"The AUC is {rows[0]['auc_by_subject']:.2f} when subjects are held out, and "
        f"{rows[0]['auc_by_window']:.2f} when windows are split at random. Only the first says "
        "how a new person would be scored. Under the second, a network can recognise a person's "
        "habits from their other windows; LemurDx (section 3.1) names this as a flaw of earlier "
        "work. The paper's authors report an accuracy of 98.6% on their own cohort."
    ]
    table = Table("protocols", "By subject, and by window (optimistic)", rows)
    return Section("What splitting by window adds", text, [table])


def _network_row(planned: Planned, result: Result | None) -> Row:
    return {
        "network": planned.name,
        "cases": planned.cases,
        "controls": len(planned.windows) - planned.cases,
        "windows": sum(map(len, planned.windows.values())),
        "trained": "yes" if result else f"no: {planned.obstacle or 'left out by --quick'}",
        "auc": auc(result.labels, result.scores) if result else None,
        "median_epochs": np.median([f.model.epochs for f in result.folds]) if result else None,
    }
