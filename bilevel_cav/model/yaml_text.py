"""YAML as editors save it, read as `yaml.safe_load` would, but refusing what that misreads."""

from __future__ import annotations

import codecs
import logging
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import yaml

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.spelling import plain_key

Keys = tuple[str | int, ...]  # the path from the top of a document to one value

MAX_DEPTH = 16
MAX_VALUES = 3_000_000  # with every alias expanded
MAX_ITEMS = 200_000  # in one list, which is as many vehicles as a scenario may have
TOO_LONG = f"a list exceeds the limit of {MAX_ITEMS:,} items; use fewer"
# Keys whose values are text as typed, where YAML would read `no` as false and 010 as 8.
VERBATIM = {"id", "vehicle", "type", "junction", "network", "name", "host", "frame", "scenario"}
VERBATIM |= {"source", "target", "policy", "planner", "config", "file"}
_TEXT, _INTEGER, _MERGE = (f"tag:yaml.org,2002:{name}" for name in ("str", "int", "merge"))
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# No-break spaces and invisible marks come with text pasted from a page; 0x1a ends a DOS file.
STRAY_CHARACTERS = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\x1a")
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def decode(data: bytes, origin: str) -> str:
    """Return the text of UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8"
    )
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 with no mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or b"\0" in data:
            raise InputError(f"{origin}: is not text, or is cut short; save it as UTF-8") from None
    text = ""
    guessed = False
    for line in data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True):
        try:  # line by line, so that one pasted from elsewhere does not garble the rest
            text += line.decode()
        except UnicodeDecodeError:
            text += line.decode("cp1252", errors="replace")
            guessed |= not line.partition(b"#")[0].isascii()
    if guessed:
        logging.getLogger(__name__).warning(
            "%s: read as Windows-1252; if its names look wrong, save it as UTF-8", origin
        )
    return text


@dataclass(frozen=True)
class Document:
    """A parsed text, which remembers where each value stood."""

    value: Any
    root: yaml.Node | None

    def line(self, keys: Keys) -> int | None:
        """Return the line of the value, or of the innermost mapping above it that was written."""
        node = self.root
        line = None
        for key in keys:
            if isinstance(node, yaml.MappingNode):
                found = [pair for pair in node.value if _is_key(pair[0].value, key)]
            elif isinstance(node, yaml.SequenceNode) and isinstance(key, int):
                found = [(item, item) for item in node.value[key : key + 1]]
            else:
                break
            if not found:
                break
            start, node = found[-1]
            line = start.start_mark.line + 1
        return line


def _is_key(typed: str, key: str | int) -> bool:
    return key in (typed, plain_key(typed.partition(".")[0]))


def parse(text: str, origin: str, key: str = "") -> Document:
    """Parse a whole file, or the value of one key."""
    text = re.sub(r"\r\n?", "\n", text.translate(STRAY_CHARACTERS))
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)  # YAML refuses a tab even on a blank line
    if line := _overlong_list(text):
        raise InputError(f"{origin}:{line}: {TOO_LONG}")
    try:
        _check_size(text)
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            return Document(None, None)
        _check(root, _innermost_key(key), set())
        return Document(loader.construct_document(root), root)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_error(error, text, origin)) from None
    except yaml.YAMLError:
        raise InputError(f"{origin}: holds control characters; save it as plain text") from None
    except (ValueError, KeyError, AttributeError) as error:  # a date or a !!tag that does not fit
        raise InputError(f"{origin}: a value cannot be read ({error}); put it in quotes") from None


class _Refusal(yaml.MarkedYAMLError):
    """Valid YAML that we do not take. Its problem includes the remedy."""

    def __init__(self, at: Any, problem: str) -> None:
        super().__init__(problem=problem, problem_mark=at.start_mark)


def _overlong_list(text: str) -> int | None:
    """Return the line at which a list of dashes grows too long. Parsing that far takes seconds."""
    lengths: dict[int, int] = {}  # of the open lists, by their indentation
    for found in re.finditer(r"(?m)^( *)(- |[^\s#])", text) if text.count("- ") > MAX_ITEMS else ():
        depth, is_item = len(found[1]), found[2] == "- "
        lengths = {at: length for at, length in lengths.items() if at < depth + is_item}
        if is_item:
            lengths[depth] = lengths.get(depth, 0) + 1
            if lengths[depth] > MAX_ITEMS:
                return text.count("\n", 0, found.start()) + 1
    return None


def _check_size(text: str) -> None:
    """Refuse, before building it, a document that would exhaust the stack or the memory."""
    count = 0
    sizes: dict[str | None, int] = {}  # by anchor
    opened: list[tuple[str | None, int]] = []
    lengths = [0]  # of the document, and of each collection that is open
    for event in yaml.parse(text, _Loader):
        count += 1
        lengths[-1] += isinstance(event, yaml.NodeEvent)
        if lengths[-1] > MAX_ITEMS:
            raise _Refusal(event, TOO_LONG)
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            lengths.append(0)
            sizes[event.anchor] = MAX_VALUES  # until it ends: it must not hold itself
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            lengths.pop()
            sizes[anchor] = count - start
        elif isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, 0)
        if len(opened) > MAX_DEPTH:
            raise _Refusal(event, f"nested over {MAX_DEPTH} deep; check the brackets")
        if count > MAX_VALUES:
            raise _Refusal(event, f"over {MAX_VALUES:,} values, aliases included; use fewer")


def _check(node: yaml.Node, key: str, seen: set[int]) -> None:
    """Refuse doubled keys and octal numbers, and keep keys and some names as they were typed."""
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise _Refusal(name, "a key must be a word; check the brackets and colons")
            if name.value in lines:
                first = lines[name.value]
                raise _Refusal(name, f"{name.value}: given twice, first on line {first}; keep one")
            lines[name.value] = name.start_mark.line + 1
            name.tag = name.tag if name.tag == _MERGE else _TEXT
            _check(value, _innermost_key(name.value), seen)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check(item, key, seen)
    elif key in VERBATIM:
        if not node.tag.endswith(":null") or (key == "id" and node.value):
            node.tag = _TEXT
    elif node.tag == _INTEGER and re.match(r"[-+]?0+[1-7][0-7]", node.value):
        raise _Refusal(node, f"{key}: YAML reads {node.value} as octal; drop the leading 0")


@lru_cache
def _innermost_key(typed: str) -> str:
    return plain_key(typed.rpartition(".")[2])


def _syntax_error(error: yaml.MarkedYAMLError, text: str, origin: str) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    place = f"{origin}:{number + 1}" if "\n" in text else origin
    if isinstance(error, _Refusal):
        return f"{place}: {error.problem}"
    line = "".join(text.split("\n")[number : number + 1])
    remedy = "check the indentation, the brackets and the quotes"
    if "\t" in line:
        remedy = "indent with spaces, not tabs"
    elif line.startswith("```"):
        remedy = "delete the lines of backticks"
    elif "single document" in (error.context or ""):
        remedy = "keep one scenario to a file"
    elif error.context_mark and error.context_mark.line < number:
        remedy += f" from line {error.context_mark.line + 1} on"
    return f"{place}: not YAML ({error.problem}); {remedy}"
