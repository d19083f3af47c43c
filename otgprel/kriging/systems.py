"""The logic of a system event, applied to its components' margins."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import TypeAlias

import numpy as np

from otgprel.arrays import Array, Indices

# A component's number, or ("any" | "all", the nodes of which any or all must fail).
Node: TypeAlias = "int | tuple[str, tuple[Node, ...]]"


def governing(node: Node, margins: Array) -> Indices:
    """For each row of margins, the component whose margin is the system's."""
    if isinstance(node, int):
        return np.full(len(margins), node)
    gate, children = node
    columns = np.column_stack([governing(child, margins) for child in children])
    values = np.take_along_axis(margins, columns, axis=1)
    best = values.argmin(axis=1) if gate == "any" else values.argmax(axis=1)
    return columns[np.arange(len(margins)), best]


def combined(node: Node, margins: Array) -> Array:
    """The system's margin: the least of a union's, the greatest of an intersection's."""
    return margins[np.arange(len(margins)), governing(node, margins)]


def substituted(node: Node, leaves: Sequence[Node]) -> Node:
    """The same logic, with each component's number replaced by its entry in `leaves`."""
    if isinstance(node, int):
        return leaves[node]
    return node[0], tuple(substituted(child, leaves) for child in node[1])


def without(node: Node, spared: Container[Node]) -> Node:
    """The same logic if these members of its unions never fail."""
    if isinstance(node, int):
        return node
    gate, children = node
    kept = [child for child in children if gate == "all" or child not in spared]
    return gate, tuple(without(child, spared) for child in kept)


def alternatives(node: Node) -> list[Node]:
    """The nodes that make it fail on their own: its members if it is a union, or else itself."""
    if isinstance(node, int) or node[0] == "all":
        return [node]
    return [each for child in node[1] for each in alternatives(child)]


def members(node: Node) -> list[int]:
    """The components under a node."""
    return (
        [node] if isinstance(node, int) else [each for child in node[1] for each in members(child)]
    )
