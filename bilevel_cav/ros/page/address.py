"""Where the operator's page listens."""

from __future__ import annotations

import re

from bilevel_cav.model.errors import InputError

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8642  # if it is taken, any free one serves
MAX_PORT = 65535


def parse_address(text: str) -> tuple[str, int | None] | None:
    """Return the host and any port in `auto`, `PORT`, `HOST` or `HOST:PORT`, or None for `off`."""
    text = text.strip()
    if text.lower() in ("off", "false", "no", "none"):
        return None
    if text.lower() in ("auto", "on", "true", "yes", ""):
        return LOOPBACK, None
    found = re.fullmatch(
        r"(?:(?P<host>[\w.-]*[A-Za-z.][\w.-]*)|)(?:(?:^|:)(?P<port>\d{1,5}))?", text
    )
    if not found or int(found["port"] or 0) > MAX_PORT:
        raise InputError(
            f"the page's address {text[:80]!r} is not auto, off, PORT or HOST:PORT; "
            f"give one such as 0.0.0.0:{USUAL_PORT}"
        )
    return found["host"] or LOOPBACK, None if found["port"] is None else int(found["port"])
