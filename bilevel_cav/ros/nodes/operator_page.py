"""Serves the operator's page, and passes its orders on to the services that `operate` calls."""

from __future__ import annotations

import json
import math
import queue
import socket
import time
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import load_fleet
from bilevel_cav.model.folder import TRIAL_LIST
from bilevel_cav.model.messages import (
    FeasibleTunnel,
    Surroundings,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.ros import orders
from bilevel_cav.ros.node import DIAGNOSTICS_TYPE, FLEET_DEPTH, OK, CycleNode, Status
from bilevel_cav.ros.options import OperatorPageOptions
from bilevel_cav.ros.page.address import parse_address
from bilevel_cav.ros.page.server import Answer, Site, listen, serve
from bilevel_cav.ros.page.view import View, page_text

PERIOD = 0.1  # s
BATTERY_TYPE = "sensor_msgs/msg/BatteryState"
UNWATCHED = 30.0  # s with no browser, after which it stops listening, to spare the radio
ORDER_TIMEOUT = 5.0  # s
MOST_WAITING_ORDERS = 32


class _Pending(NamedTuple):
    call: orders.Call
    answer: Future[Answer]
    deadline: float
    is_urgent: bool  # it does not wait for the answers to earlier orders


class OperatorPageNode(CycleNode):
    """It runs on the wall clock under every backend."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._options = options = self.configure(OperatorPageOptions)
        self._scenario = scenario = self.read_scenario(options)
        self._fleet = load_fleet(options.fleet)
        self._view = View(scenario)
        self._out = Path(options.out) if options.out else None
        self._state = 0.0, self._view.state(0.0)  # with when it was gathered
        self._asked_at = -math.inf
        self._new_orders: queue.SimpleQueue[_Pending] = queue.SimpleQueue()
        self._pending: dict[_Pending, Any] = {}  # with the service's future, once it is called
        self._callers: dict[str, Any] = {}
        for order in orders.TRIGGERS:  # so that a stop need not wait for discovery
            self._caller(orders.call_for(order))

        address = parse_address(options.address)
        if address is None:
            raise InputError("address: a page that is off needs no node")
        sockets = listen(*address)
        token = Path(options.token_file).read_text("ascii").strip()
        title = "Rehearsal" if options.mock else f"bilevel_cav on {options.backend}"
        serve(Site(token, page_text(scenario, title), self._json, self._take, self._out), sockets)
        host, self._port = sockets[0].getsockname()
        host = socket.gethostname() if host == "0.0.0.0" else host
        print(f"the operator's page is at http://{host}:{self._port}/{token}/", flush=True)
        self.start_cycles(PERIOD)

    def cycle(self, now: float) -> None:
        self._pass_orders_on(now)
        watched = now - self._asked_at < UNWATCHED
        if watched and not self.inputs:
            self._listen_to_the_graph()
        elif not watched:
            for subscription in list(self.inputs):
                self.unsubscribe(subscription)
        self._state = now, self._view.state(now) | {"trials": self._trials() if watched else []}

    def status(self, now: float) -> list[Status]:
        return [Status(OK, f"serving on port {self._port}")]

    def _json(self) -> str:
        self._asked_at = time.monotonic()
        gathered, state = self._state
        return json.dumps(state | {"age": round(self._asked_at - gathered, 2)})

    def _take(self, order: Any) -> Future[Answer]:
        call = orders.call_from_json(order, [trip.id for trip in self._scenario.trips])
        waiting = self._new_orders.qsize() + len(self._pending)
        is_stop = call.service == topics.EMERGENCY_STOP
        if waiting > MOST_WAITING_ORDERS and not is_stop:
            raise InputError("too many orders are waiting for an answer")
        pending = _Pending(call, Future(), time.monotonic() + ORDER_TIMEOUT, is_stop)
        self._new_orders.put(pending)
        return pending.answer

    def _caller(self, call: orders.Call) -> Any:
        if call.service not in self._callers:
            name = topics.in_rehearsal(call.service) if self._options.mock else call.service
            self._callers[call.service] = self.create_client(call.kind, name)
        return self._callers[call.service]

    def _pass_orders_on(self, now: float) -> None:
        """Send the orders one at a time, since services keep no order among themselves."""
        while not self._new_orders.empty():
            self._add(self._new_orders.get())
        for pending, reply in list(self._pending.items()):
            caller = self._caller(pending.call)
            is_due = pending.is_urgent or pending is next(iter(self._pending))
            if reply is not None and reply.done():
                pending.answer.set_result((reply.result().success, reply.result().message))
            elif now > pending.deadline:
                pending.answer.set_result((False, f"nobody answers {pending.call.service}"))
            elif reply is None and is_due and caller.service_is_ready():
                self._pending[pending] = caller.call_async(pending.call.request)
            if pending.answer.done():
                del self._pending[pending]

    def _add(self, order: _Pending) -> None:
        """A stop cancels what is unsent, and is given again after what is on its way."""
        if order.is_urgent:
            for unsent in [each for each, reply in self._pending.items() if reply is None]:
                unsent.answer.set_result((False, "a later stop has replaced it"))
                del self._pending[unsent]
        repeats = order.is_urgent and bool(self._pending)
        self._pending[order] = None
        if repeats:
            deadline = order.deadline + ORDER_TIMEOUT
            self._pending[_Pending(order.call, Future(), deadline, is_urgent=False)] = None

    def _listen_to_the_graph(self) -> None:
        view = self._view
        self.subscribe(topics.INTENT, VehicleIntent, view.hear_shared, FLEET_DEPTH)
        self.subscribe(topics.TUNNEL, FeasibleTunnel, view.hear_shared, FLEET_DEPTH)
        self.subscribe(topics.TRAFFIC, Traffic, view.hear_shared)
        self.subscribe(topics.DIAGNOSTICS, DIAGNOSTICS_TYPE, view.hear_diagnostics, FLEET_DEPTH)
        for trip in self._scenario.trips:
            own = partial(topics.of_robot, trip.id)
            self.subscribe(own(topics.TRAJECTORY), Trajectory, partial(view.hear, trip.id), 1)
            self.subscribe(own(topics.SURROUNDINGS), Surroundings, partial(view.hear, trip.id), 1)
            battery = own(self._fleet.robot(trip.id).battery)
            self.subscribe(battery, BATTERY_TYPE, partial(view.hear_battery, trip.id), 1)

    def _trials(self) -> Any:
        path = self._out and self._out / TRIAL_LIST
        return json.loads(path.read_bytes())["trials"] if path and path.exists() else []
