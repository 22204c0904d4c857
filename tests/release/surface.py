"""What programs can rely on, as one line for each name, argument, key, choice, flag and parameter."""

import inspect
from importlib import import_module

import typer

import ipo_core
from ipo_core.experiment.schema import experiment_schema
from ipo_core.importer.description import Description
from ipo_flows.cli import app
from ipo_tasks import results

MEMBERS = {
    "Experiment": ("to_dict",),
    "Result": ("compare", "plot", "to_html", "_repr_html_"),
}


def _arguments(title, function):
    yield title
    for place, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        where = "keyword" if each.kind is each.KEYWORD_ONLY else place
        yield f"{title} {where} {name}" + ("" if each.default is each.empty else f"={each.default!r}")


def _keys(node, path, schema):
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    kind = node.get("properties", {}).get("kind", {}).get("const")
    path += f"[{kind}]" if kind else ""
    for name, child in node.get("properties", {}).items():
        yield f"{path}.{name}"
        if not isinstance(child.get("default", {}), dict):
            yield f"{path}.{name} defaults to {child['default']!r}"
        yield from _keys(child, f"{path}.{name}", schema)
    yield from (f"{path}: {choice}" for choice in node.get("enum", ()))
    inner = [
        node.get("items"),
        node.get("additionalProperties"),
        *node.get("anyOf", ()),
        *node.get("oneOf", ()),
    ]
    for child in inner:
        if isinstance(child, dict):
            yield from _keys(child, path, schema)


def _flags(command, path):
    yield path
    yield from (f"{path} {flag}" for parameter in command.params for flag in parameter.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _flags(inner, f"{path} {name}")


def surface():
    from ipo_flows.servers.schedules import ScheduledRun

    lines = [*_flags(typer.main.get_command(app), "ipo"), *_arguments("read_result", results.read_result)]
    for name in ipo_core.__all__:
        found = getattr(ipo_core, name)
        if isinstance(found, type):
            lines += [f"ipo_core.{name}", f"ipo_core.{name} exits with {getattr(found, 'exit_status', None)}"]
        else:
            lines += _arguments(f"ipo_core.{name}", found)
        for member in MEMBERS.get(name, ()):
            lines += _arguments(f"{name}.{member}", getattr(found, member))
    for job in ("frontier", "backtest", "scenarios", "rebalance"):
        flow = getattr(import_module(f"ipo_flows.{job}"), job)
        lines += _arguments(f"ipo_flows.{job}.{job} named {flow.name}", flow.fn)
    schemas = {
        "experiment": experiment_schema(),
        "import": Description.model_json_schema(),
        "schedule": ScheduledRun.model_json_schema(),
    }
    for title, schema in schemas.items():
        lines += _keys(schema, title, schema)
    return sorted({line for line in lines if not line.endswith("exits with None")})
