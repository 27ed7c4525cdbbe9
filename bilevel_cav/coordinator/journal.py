"""What the coordinator saves before it sends anything, so that a restart forgets no grant."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from bilevel_cav.model.columns import CROSSING_COLUMNS, POSE_YAW
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import Phase, VehicleIntent
from bilevel_cav.model.vehicle import VehicleType

POSE_COLUMNS = POSE_YAW + 1
RESTORED_AMENDMENT = -1  # stands for the number of a saved crossing, which is not kept


class JournalEntry(BaseModel):
    """A vehicle that may be in the zone, or may enter it, as it was last heard."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    vehicle_id: str
    boot: int
    sequence: int
    vehicle: VehicleType
    movement: str
    pose: tuple[float, float, float]
    station: float
    epoch: int  # of a coordinator whose tunnel it may hold; 0 if it only stands in the zone
    crossing: list[tuple[float, float, float, float, float, float]]  # empty for the route's own
    standing: list[tuple[float, float, float]]

    @staticmethod
    def of(intent: VehicleIntent, epoch: int) -> JournalEntry:
        return JournalEntry(
            vehicle_id=intent.vehicle_id,
            boot=intent.boot,
            sequence=intent.sequence,
            vehicle=intent.vehicle,
            movement=intent.movement,
            pose=(intent.x, intent.y, intent.yaw),
            station=intent.station,
            epoch=epoch,
            crossing=intent.crossing.tolist() if intent.amendment else [],
            standing=intent.standing.tolist(),
        )

    def intent(self) -> VehicleIntent:
        """Return the intent that stands for the vehicle until it is heard again."""
        return VehicleIntent(
            self.vehicle_id,
            self.boot,
            self.sequence,
            0.0,
            self.vehicle,
            self.movement,
            Phase.CROSSING,
            *self.pose,
            speed=0.0,
            station=self.station,
            epoch=self.epoch,
            amendment=RESTORED_AMENDMENT if self.crossing else 0,
            crossing=np.array(self.crossing, float).reshape(-1, CROSSING_COLUMNS),
            standing=np.array(self.standing, float).reshape(-1, POSE_COLUMNS),
        )


class JournalState(BaseModel):
    """The whole journal."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    version: Literal[1] = 1
    epoch: int = 0
    started: bool = False  # a run is under way
    stopped: bool = False  # the emergency stop is on
    claims: list[JournalEntry] = []  # the vehicles for which space is held
    retired: list[tuple[str, int, int]] = []  # id, boot and last sequence of those that have left
    homing: bool = False  # the vehicles are on their way back to their marks
    finished: list[str] = []  # ids of simulated vehicles that have driven all their laps


class Journal(Protocol):
    def load(self) -> JournalState: ...

    def save(self, state: JournalState) -> None:
        """Return only once the state would survive a power cut."""


class MemoryJournal:
    """A journal for simulations, which outlives a simulated restart."""

    def __init__(self) -> None:
        self._state = JournalState()

    def load(self) -> JournalState:
        return self._state

    def save(self, state: JournalState) -> None:
        self._state = state


class FileJournal:
    """A JSON file that is replaced whole, and that only one coordinator can have open."""

    def __init__(self, path: Path | str) -> None:
        import fcntl  # which Windows lacks, where the simulator must still run

        self.path = Path(path)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = self.path.with_name(self.path.name + ".lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"another coordinator is using {self.path}; stop it first") from None

    def close(self) -> None:
        self._lock.close()

    def load(self) -> JournalState:
        try:
            return JournalState.model_validate_json(self.path.read_bytes())
        except FileNotFoundError:
            return JournalState()
        except ValidationError as error:
            first = error.errors()[0]
            cause = "is from a later release" if first["loc"] == ("version",) else "is damaged"
            raise InputError(
                f"the coordinator's journal {self.path} {cause} ({first['msg']}); "
                "make sure that the junction is empty, then move the file away"
            ) from None

    def save(self, state: JournalState) -> None:
        draft = self.path.with_name(self.path.name + ".new")
        with draft.open("w", encoding="utf-8") as file:
            file.write(state.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
