"""Feature selection by information gain, the cost-weighted entropy tree, and the tree as rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr
from sklearn.tree import DecisionTreeClassifier

from stillwatch_bridge.samples import Floats
from stillwatch_models.classroom.model import Condition, Rule
from stillwatch_models.study.variants import Indices, Labels, Scores

TOP_FEATURES = 20
# C5.0's default. It prunes as well; a limit on depth stands in, and keeps a rule readable.
_LEAST_IN_LEAF = 2
_MAX_DEPTH = 4


@dataclass(frozen=True)
class Tree:
    """`columns` are the features that were selected, the most informative first."""

    columns: Indices
    gains: Scores
    cost: float
    classifier: Any

    def predict(self, data: Sequence[Floats], /) -> Scores:
        return np.asarray(self.classifier.predict_proba(np.array(data)[:, self.columns])[:, 1])


def information_gain(rows: Floats, labels: Labels) -> Scores:
    """Return the bits that each column's best single cut tells about the label."""
    order = np.argsort(rows, axis=0, kind="stable")
    count, cases = len(labels), labels.sum()
    below, cases_below = np.arange(1, count)[:, None], np.cumsum(labels[order], axis=0)[:-1]
    left = _bits(cases_below, below) + _bits(cases - cases_below, count - below)
    can_cut = np.diff(np.take_along_axis(rows, order, axis=0), axis=0) > 0
    gains = np.where(can_cut, _bits(cases, count) - left, 0).max(axis=0) / count
    return np.asarray(gains.round(12))


def fit_tree(cost: float | None, data: Sequence[Floats], labels: Labels, seed: int) -> Tree:
    """A missed case costs `cost` false alarms: by default the class ratio, as 13.2 is Kam's."""
    rows = np.array(data)
    gains = information_gain(rows, labels)
    columns = np.argsort(-gains, kind="stable")[:TOP_FEATURES]
    cost = cost or float((~labels).sum() / labels.sum())
    classifier = DecisionTreeClassifier(
        criterion="entropy",
        class_weight={0: 1.0, 1: cost},
        min_samples_leaf=_LEAST_IN_LEAF,
        max_depth=_MAX_DEPTH,
        random_state=seed,
    )
    classifier.fit(rows[:, columns], labels.astype(int))
    return Tree(columns, gains[columns], cost, classifier)


def rules_of(tree: Tree, names: Sequence[str], rows: Floats, labels: Labels) -> list[Rule]:
    """Return the tree's rules, those that flag first. A cut that changes no call is left out."""
    nodes = tree.classifier.tree_
    passes = tree.classifier.decision_path(rows[:, tree.columns]).toarray().astype(bool)

    def rule(node: int, path: dict[str, Condition], flags: bool) -> Rule:
        cases, controls = (int(passes[side, node].sum()) for side in (labels, ~labels))
        return Rule(conditions=list(path.values()), flags=flags, cases=cases, controls=controls)

    def below(node: int, path: dict[str, Condition]) -> list[Rule]:
        if nodes.children_left[node] < 0:
            return [rule(node, path, bool(nodes.value[node, 0, 1] >= nodes.value[node, 0, 0]))]
        name, cut = names[tree.columns[nodes.feature[node]]], float(nodes.threshold[node])
        so_far, found = path.get(name, Condition(input=name)), []
        for children, side in ((nodes.children_left, "at_most"), (nodes.children_right, "above")):
            found += below(children[node], path | {name: so_far.model_copy(update={side: cut})})
        is_settled = len({each.flags for each in found}) == 1
        return [rule(node, path, found[0].flags)] if is_settled else found

    return sorted(below(0, {}), key=lambda each: (not each.flags, -each.cases - each.controls))


def printed(rules: Sequence[Rule]) -> str:
    def lines(number: int, rule: Rule) -> str:
        conditions = "\n  and ".join(map(str, rule.conditions)) or "anything at all is measured"
        return (
            f"Rule {number}\n  If  {conditions}\n"
            f"  then {'FLAG: worth a conversation' if rule.flags else 'no flag'} "
            f"(in training: {rule.cases} of the cases, {rule.controls} of the controls).\n"
        )

    return "\n".join(lines(number, rule) for number, rule in enumerate(rules, start=1))


def _bits(cases: Any, count: Any) -> Any:
    """Return the entropy of the labels of `count` subjects, summed over them."""
    return count * (entr(cases / count) + entr(1 - cases / count)) / np.log(2)
