"""The paper's CS baseline: the conflict area is one collision set, for one vehicle at a time."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.offsets import Offsets
from bilevel_cav.coordinator.policies.fcfs import FirstComeFirstServed
from bilevel_cav.model.geometry import covered


class CollisionSet(FirstComeFirstServed):
    """First come, first served, where no two hold blocks of the conflict area in one slot."""

    def __init__(self) -> None:
        self._slot_cache: WeakKeyDictionary[BlockPattern, range] = WeakKeyDictionary()

    def offsets(self, table: ConflictTable, first: BlockPattern, second: BlockPattern) -> Offsets:
        offsets = table.offsets(first, second)
        first_slots = self._slots_inside(table, first)
        second_slots = self._slots_inside(table, second)
        if not (first_slots and second_slots):
            return offsets
        # The offsets at which the two ranges overlap.
        low = first_slots[0] - second_slots[-1]
        count = len(first_slots) + len(second_slots) - 1
        return offsets.united(Offsets(low, (1 << count) - 1))

    def _slots_inside(self, table: ConflictTable, pattern: BlockPattern) -> range:
        """Return the slots in which a pattern holds a block of the conflict area."""
        if pattern not in self._slot_cache:
            blocks = pattern.blocks
            area = table.scenario.junction.conflict_area
            inside = covered(table.grid.centres(blocks.cells), [area], 0.0)
            first, last = blocks.first[inside] - pattern.slack, blocks.last[inside] + pattern.slack
            slots = range(first.min(), last.max() + 1) if inside.any() else range(0)
            self._slot_cache[pattern] = slots
        return self._slot_cache[pattern]
