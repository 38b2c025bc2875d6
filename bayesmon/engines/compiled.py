"""Reusing compiled code for models that differ only in their data.

Peels, other priors, simulations and batches each build a fresh `pm.Model`. If its graph and shapes are those of one
compiled before, only the values of its `pm.Data` are swapped in.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, toposort

_KEPT = 12
_cache: OrderedDict[tuple[Any, ...], tuple[Any, Any]] = OrderedDict()


def reuse[T](model: pm.Model, purpose: tuple[Any, ...], build: Callable[[], T]) -> T:
    """What `build` gave for a model of the same structure, which now holds this model's data."""
    outputs = [*model.logp(sum=False), *model.replace_rvs_by_values(model.deterministics)]
    key = (*purpose, _signature(model, outputs))
    if key not in _cache:
        # The build gets the caller's model, whose data later swaps overwrite: never pass one that a user holds.
        _cache[key] = (model, build())
        if len(_cache) > _KEPT:
            _cache.popitem(last=False)
    _cache.move_to_end(key)
    original, built = _cache[key]
    for variable in model.data_vars:
        if isinstance(variable, SharedVariable):
            original[variable.name].set_value(variable.get_value())
    return built


def _signature(model: pm.Model, outputs: Sequence[Any]) -> str:
    """A digest of the graph, its constants and the shapes of its data, but not of those data's values."""
    digest = hashlib.sha256()
    data = set(model.data_vars)

    def add(*parts: Any) -> None:
        digest.update(repr(parts).encode())

    def add_value(value: Any) -> None:
        add((value.shape, value.dtype, value.tobytes()) if isinstance(value, np.ndarray) else value)

    def add_graph(results: Sequence[Any]) -> None:
        numbers: dict[Any, int] = {}
        for leaf in (variable for variable in ancestors(results) if variable.owner is None):
            numbers[leaf] = len(numbers)
            add(str(leaf.type), leaf.name)
            if leaf in data and isinstance(leaf, SharedVariable):
                add(np.shape(leaf.get_value(borrow=True)))
            elif isinstance(leaf, Constant):
                add_value(leaf.data)
            elif isinstance(leaf, SharedVariable) and isinstance(value := leaf.get_value(borrow=True), np.ndarray):
                add_value(value)
        for node in toposort(results):
            add(type(node.op).__name__, str(node.op), [numbers[variable] for variable in node.inputs])
            for op in (node.op, getattr(node.op, "core_op", None)):
                add([str(getattr(op, name)) for name in getattr(op, "__props__", ())])
                if inner := getattr(op, "inner_outputs", None):
                    add_graph(inner)
            for variable in node.outputs:
                numbers[variable] = len(numbers)
        add([numbers[variable] for variable in results])

    add_graph(outputs)
    add(sorted(model.named_vars), sorted(model.named_vars_to_dims.items()))
    add(sorted((name, len(values)) for name, values in model.coords.items() if values is not None))
    return digest.hexdigest()


def labels(model: pm.Model, dims: Sequence[Any]) -> dict[str, np.ndarray]:
    """The model's own coordinates, which reused code does not know."""
    return {dim: np.array(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
