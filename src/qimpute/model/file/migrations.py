"""Models saved in earlier format versions, brought to the current one a version at a time."""

from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]


def _from_version_1(document: Document) -> None:
    document["model"]["refined"] = []


def _from_version_2(document: Document) -> None:
    options = {"missing": None, "scales": None, "relations": None, "applies": None}
    options |= {"group": None, "time": None}
    document.setdefault("parameters", {}).update(options, find_relations=True, past_only=False)
    document["text_rounding"] = []
    document["model"]["spreads"] = []
    plan = document["model"]["plan"]
    relations: Document = {"kept": [], "implied": [], "order": []}
    plan.update(structure=None, concerns=[], markers=[], relations=relations)
    for _, model in document["model"]["models"]:
        model["neighbour_inputs"] = []
    for _, column in plan["columns"]:
        column.update(scale=[0.0, 0.0], fences=[None, None], knees=None)
        column.update(decimals=None, is_bounded=[False, False])


def _from_version_3(document: Document) -> None:
    for block in document["model"]["groups"]:
        block["first_pass"]["folds"] = True
    for _, model in document["model"]["models"]:
        model.update(folds=True, holds=[])
    document["model"]["posteriors"] = []
    for entry in document["model"]["spreads"]:
        curve = entry[1]
        widening = {"qubits": [curve.pop("qubit")], "tree": [], "holds": [], "folds": False}
        curve.update(widening=widening, line=[0.0, 1.0], patience=3)
        spikes = curve.pop("spikes")
        entry[1] = {"curves": [[0, curve]], "spikes": spikes, "support": None, "parts": None}


_STEPS = (_from_version_1, _from_version_2, _from_version_3)
VERSION = len(_STEPS) + 1


def migrated(document: Document) -> Document:
    for step in _STEPS[document["version"] - 1 :]:
        step(document)
    return document
