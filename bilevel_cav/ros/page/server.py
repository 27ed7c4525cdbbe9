"""The page's web server, on a thread of its own. Every address begins with the secret token."""

from __future__ import annotations

import asyncio
import errno
import hmac
import json
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from tornado import httpserver, netutil, web

from bilevel_cav.model.errors import InputError
from bilevel_cav.ros.page.address import USUAL_PORT

MAX_BODY = 4096  # bytes of an order
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
Answer = tuple[bool, str]  # whether an order was carried out, and what was said


class Site(NamedTuple):
    """What is served. `state` and `order` are called on the server's thread."""

    token: str
    page: str
    state: Callable[[], str]  # as JSON
    order: Callable[[Any], Future[Answer]]  # raises `InputError` for a malformed one
    reports: Path | None  # the folder whose pages may be read


class _Handler(web.RequestHandler):
    def initialize(self, site: Site) -> None:
        self.site = site

    def set_default_headers(self) -> None:
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        token = self.path_args[0] if self.path_args else ""
        if not hmac.compare_digest(token.encode(), self.site.token.encode()):
            self.refuse(403, "open the address that the launch printed, with its token")

    def refuse(self, status: int, reason: str) -> None:
        self.set_status(status)
        self.finish({"ok": False, "message": reason})


class _Page(_Handler):
    def get(self, token: str, slash: str) -> None:
        if slash:
            self.finish(self.site.page)
        else:
            self.redirect(f"/{token}/")


class _State(_Handler):
    def get(self, _: str) -> None:
        self.set_header("Content-Type", "application/json")
        self.finish(self.site.state())


class _Order(_Handler):
    async def post(self, _: str) -> None:
        # A page of another site names itself as the origin, and cannot send JSON unasked.
        origin = self.request.headers.get("Origin")
        is_json = self.request.headers.get("Content-Type", "").startswith("application/json")
        if not is_json or (origin is not None and urlsplit(origin).netloc != self.request.host):
            return self.refuse(403, "an order must be JSON, and come from the page itself")
        try:
            answer = self.site.order(json.loads(self.request.body))
        except (InputError, ValueError, RecursionError) as error:
            return self.refuse(400, str(error))
        ok, message = await asyncio.wrap_future(answer)
        await self.finish({"ok": ok, "message": message})
        return None


class _Report(_Handler):
    def get(self, _: str, name: str) -> None:
        folder = self.site.reports
        if folder is None or not (folder / name).is_file():
            return self.refuse(404, "there is no such report yet")
        self.finish((folder / name).read_bytes())
        return None


def listen(host: str, port: int | None) -> list[socket.socket]:
    """Bind the given port, or with none the usual one, or else any that is free."""
    try:
        return netutil.bind_sockets(USUAL_PORT if port is None else port, host, socket.AF_INET)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return listen(host, 0)
        raise InputError(
            f"the page cannot listen on {host}:{port or USUAL_PORT} ({error.strerror}); "
            "give it another address"
        ) from None


def serve(site: Site, sockets: list[socket.socket]) -> None:
    """Serve until the process ends."""
    routes = {
        r"/([^/]*)(/?)": _Page,
        r"/([^/]*)/state": _State,
        r"/([^/]*)/order": _Order,
        r"/([^/]*)/trials/((?:trial_\d+/)?(?:report|index)\.html)": _Report,
    }

    async def run() -> None:
        handlers: list[Any] = [(path, kind, {"site": site}) for path, kind in routes.items()]
        application = web.Application(handlers, log_function=lambda _: None)
        httpserver.HTTPServer(application, max_body_size=MAX_BODY).add_sockets(sockets)
        await asyncio.Event().wait()

    threading.Thread(target=asyncio.run, args=(run(),), daemon=True).start()
