"""The public interface as plain data. Run it to print the record that tests/released/ keeps."""

import inspect
import json

import numpy as np
import typer.main
from qiskit.primitives import StatevectorSampler

import qimpute
import qimpute.paper
from qimpute.cli.main import build_app


def _parameters(function):
    return [
        [name, parameter.kind.name, repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def _members(name, item):
    """A function's parameters; or a class's attributes, with the parameters of its methods."""
    if inspect.isfunction(item):
        return {name: _parameters(item)}
    own = [base for base in item.__mro__ if base.__module__.startswith("qimpute")]
    names = {key for base in own for key in [*vars(base), *getattr(base, "__annotations__", ())]}
    members = {key: getattr(item, key, None) for key in sorted(names) if not key.startswith("_")}
    return {
        f"{name}.{key}": _parameters(member) if inspect.isfunction(member) else []
        for key, member in members.items()
    }


def python_interface():
    table = np.random.default_rng(0).normal(size=(40, 2))
    table[0, 0] = np.nan
    evaluation, fit = qimpute.evaluate(table), qimpute.fit_distribution([0.2, 0.7])
    results = [
        qimpute.multiple_impute(table, m=2),
        qimpute.pool([1.0, 2.0], [1.0, 1.0]),
        evaluation,
        evaluation.scores["x0"],
        fit,
    ]
    found = {}
    for result in results:
        found |= _members(type(result).__name__, type(result))
    for module in qimpute, qimpute.paper:
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isclass(item):
                found[name] = _parameters(item.__init__)
            found |= _members(name, item)
    return found


def tuple_fields():
    """The tuples that public calls return, also those whose types have no public name."""
    fit = qimpute.fit_distribution([0.2, 0.7])
    tuples = {
        "Decision": qimpute.Decision,
        "Score": qimpute.Score,
        "Backend.workload": qimpute.Backend(StatevectorSampler()).workload([(fit.circuit, [[1]])]),
        "Circuit.cost": fit.circuit.cost(),
        "DistributionFit.distances": fit.distances([0.2, 0.7]),
        "train_from_measurements": next(qimpute.paper.train_from_measurements([0.2, 0.7])),
    }
    return {name: list(item._fields) for name, item in tuples.items()}


def command_flags():
    commands = typer.main.get_command(build_app()).commands
    return {
        f"{name} {flag}": {
            "default": repr(getattr(parameter.default, "value", parameter.default)),
            "required": parameter.required,
            "repeatable": parameter.multiple,
            "takes a value": not getattr(parameter, "is_flag", False),
        }
        for name, command in commands.items()
        for place, parameter in enumerate(command.params)
        for flag in (
            [*parameter.opts, *parameter.secondary_opts]
            if parameter.param_type_name == "option"
            else [f"argument {place}"]
        )
    }


if __name__ == "__main__":
    sections = {"python": python_interface(), "commands": command_flags(), "tuples": tuple_fields()}
    lines = [json.dumps([key, *pair]) for key, part in sections.items() for pair in part.items()]
    print("\n".join(lines))
