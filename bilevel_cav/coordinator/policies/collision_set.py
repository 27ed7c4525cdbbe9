"""The paper's CS baseline: the conflict area is one collision set, for one vehicle at a time."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable, Offsets
from bilevel_cav.coordinator.policies.fcfs import FirstComeFirstServed
from bilevel_cav.model.geometry import covered


class CollisionSet(FirstComeFirstServed):
    """First come, first served, where no two hold blocks of the conflict area in one slot."""

    def __init__(self) -> None:
        self._stays: WeakKeyDictionary[BlockPattern, range] = WeakKeyDictionary()

    def offsets(self, table: ConflictTable, first: BlockPattern, second: BlockPattern) -> Offsets:
        a, b, found = (
            self._stay(table, first),
            self._stay(table, second),
            table.offsets(first, second),
        )
        if not (a and b):
            return found
        return found.united(Offsets(a[0] - b[-1], (1 << len(a) + len(b) - 1) - 1))

    def _stay(self, table: ConflictTable, shape: BlockPattern) -> range:
        """Return the slots in which a shape holds a block of the conflict area."""
        if shape not in self._stays:
            blocks, area = shape.blocks, table.scenario.junction.conflict_area
            inside = covered(table.floor.centres(blocks.cells), [area], 0.0)
            first, last = blocks.first[inside] - shape.slack, blocks.last[inside] + shape.slack
            self._stays[shape] = range(first.min(), last.max() + 1) if inside.any() else range(0)
        return self._stays[shape]
