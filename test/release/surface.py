"""Lists the public surface, a line for each thing. Run it to pin what is new; it drops nothing."""

import argparse
import ast
import dataclasses
import inspect
from pathlib import Path

import bilevel_cav
from bilevel_cav.cli.main import build_parser
from bilevel_cav.model import topics
from bilevel_cav.model.fleet import Fleet
from bilevel_cav.ros import options

ROOT = Path(__file__).parents[2]
PINNED = Path(__file__).with_name("surface.txt")
# What docs/api.md names. The other attributes of these classes are the stack's own business.
MEMBERS = {
    "Policy": ["place"],
    "Planner": ["plan"],
    "Round": ["now", "queues", "granted", "batch", "first_free"],
    "Problem": ["start", "end", "times", "rates", "obstacles", "clearance", "course", "route"],
    "Path": ["points", "step"],
    "Summary": ["ok", "verdict"],
    "Request": ["road", "maneuver", "vehicle"],
    "Sweep": ["runs", "summary", "differences", "folder", "ok", "verdict"],
}


def arguments(name, function):
    for n, p in enumerate(inspect.signature(function).parameters.values()):
        place = "by name" if p.kind == p.KEYWORD_ONLY else f"at {n}"
        yield f"api {name} {p.name} {place}{'' if p.default is p.empty else f' = {p.default!r}'}"


def api():
    for name in bilevel_cav.__all__:
        yield f"api {name}"
        if inspect.isfunction(thing := getattr(bilevel_cav, name)):
            yield from arguments(name, thing)
        fields = (
            [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        whole = fields if name in ("Request", "Booking", "Summary") else []
        for member in whole + MEMBERS.get(name, []):
            if member in fields or hasattr(thing, member):
                yield f"api {name}.{member}"
            if inspect.isfunction(method := getattr(thing, member, None)):
                yield from arguments(f"{name}.{member}", method)


def commands(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, subparser in action.choices.items():
                yield from commands(f"{name} {command}", subparser)
            continue
        for flag in action.option_strings or [action.dest.upper()]:
            yield f"command {name} {flag}"
            yield from (f"command {name} {flag} {choice}" for choice in action.choices or ())


def keys(prefix, schema, definitions):
    """Yield each key of a pydantic model, and each word that it may take."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    yield from (f"{prefix} = {word}" for word in schema.get("enum", ()))
    for name, child in schema.get("properties", {}).items():
        yield f"{prefix}.{name}"
        yield from keys(f"{prefix}.{name}", child, definitions)
    inner = [schema.get("items"), schema.get("additionalProperties")]
    for child in [*inner, *schema.get("anyOf", ()), *schema.get("allOf", ())]:
        if isinstance(child, dict):
            yield from keys(prefix, child, definitions)


def models():
    named = {"file scenario": bilevel_cav.Scenario, "file fleet": Fleet}
    for name, model in vars(options).items():
        if name.endswith("Options") and not model.__subclasses__():
            named[f"parameter {name.removesuffix('Options')}"] = model
    for prefix, model in named.items():
        schema = model.model_json_schema()
        yield from keys(prefix, schema, schema.get("$defs", {}))


def ros():
    for path in [*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")]:
        lines = (line.partition("#")[0].split() for line in path.read_text("utf-8").splitlines())
        for n, words in enumerate(filter(None, lines)):
            yield f"message {path.name} {n:02} {' '.join(words)}"
    for name, value in vars(topics).items():
        if name.isupper() and isinstance(value, str):
            yield f"{'frame' if name.endswith('FRAME') else 'topic or service'} {value}"
    yield from (f"executable {path.name}" for path in ROOT.glob("nodes/*"))
    for path in ROOT.glob("launch/*.launch.py"):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.Assign) and node.targets[0].id == "ARGUMENTS":
                for name, (default, _) in ast.literal_eval(node.value).items():
                    yield f"launch {path.name} {name} = {default!r}"


def surface():
    scenarios = (f"scenario {path.stem}" for path in ROOT.glob("bilevel_cav/scenarios/*.yaml"))
    return {*api(), *commands("bilevel-cav", build_parser()), *models(), *ros(), *scenarios}


def pinned():
    return set(PINNED.read_text("utf-8").splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | surface())), "utf-8")
