"""A user's policies and planners, as a file in their working folder or as an installed package."""

import sys

SOURCE = '''
import os, random, signal
from pathlib import Path

import bilevel_cav as cav


class InTurn:
    def place(self, round_):
        placed = []
        for queue in self.order(round_.queues):
            for request in queue:
                placed.append(round_.first_free(request, placed))
        return placed

    def order(self, queues):
        return queues


class Shuffled(InTurn):
    def order(self, queues):
        return random.sample(list(queues), len(queues))


class Reckless:
    def place(self, round_):
        return [cav.Booking(r.vehicle_id, r.shape, r.earliest) for q in round_.queues for r in q]


class Nothing:
    def place(self, round_):
        return []


class Later:
    def place(self, round_):
        return [cav.Booking(q[0].vehicle_id, q[0].shape, q[0].horizon + 1) for q in round_.queues]


class Forgetful:
    def place(self, round_):
        pass


class Requests:
    def place(self, round_):
        return round_.queues[0]


class Raises:
    def place(self, round_):
        return 1 / 0


class Dies:
    def place(self, round_):
        os.kill(os.getpid(), signal.SIGKILL)


class Hangs:
    def place(self, round_):
        signal.pause()


class Gated(InTurn):
    """Says that it has begun, and waits while the file that $GATE names is there."""

    def __init__(self):
        import time

        gate = Path(os.environ["GATE"])
        gate.with_name(f"begun.{os.getpid()}").touch()
        while gate.exists():
            time.sleep(0.02)


class NoWay:
    def plan(self, problem):
        return None
'''


def in_folder(folder, monkeypatch, name="my_code"):
    """Write the module into a folder, and work there."""
    (folder / f"{name}.py").write_text(SOURCE)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    sys.modules.pop(name, None)


def installed(folder, monkeypatch):
    """Lay out a distribution as pip does, with the policy `in_turn` and the planner `no_way`."""
    site = folder / "site"
    about = site / "lab_code-1.0.dist-info"
    about.mkdir(parents=True)
    (site / "lab_code.py").write_text(SOURCE)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-code\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(
        "[bilevel_cav.policies]\nin_turn = lab_code:InTurn\n"
        "[bilevel_cav.planners]\nno_way = lab_code:NoWay\n"
    )
    monkeypatch.syspath_prepend(site)
    sys.modules.pop("lab_code", None)
