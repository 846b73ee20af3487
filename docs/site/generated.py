"""Pages that are written from the code: the API, the commands, the routes and the gallery."""

import shutil
from base64 import b64decode
from inspect import isclass
from itertools import chain
from pathlib import Path

import nbformat
import public
from typer.main import get_command

from bayes_splinedcs.cli.app import app as command_line
from bayes_splinedcs.service.app import make_app
from bayes_splinedcs.service.guard import Policy

FOLDER = Path(__file__).parents[1] / "generated"


def api():
    entries = public.entries()
    for path, value in entries.items():
        title = path.removeprefix("bayes_splinedcs.").replace("reporting.plots", "plots")
        lines = [title, "=" * len(title), ""]
        if isclass(value):
            lines.append(f".. autoclass:: {path}")
            if members := public.members_of(value):
                lines += [f"   :members: {', '.join(members)}", "   :member-order: bysource"]
        else:
            lines.append(f".. autofunction:: {path}")
        yield f"{path}.rst", "\n".join(lines)
    yield "api.md", "\n".join(["# Functions and classes", "```{toctree}", *entries, "```"])


def commands():
    lines = ["# Commands and flags"]
    for name, command in get_command(command_line).commands.items():
        lines += ["", f"## splinedcs {name}", "", command.help, "", "| | meaning |", "|---|---|"]
        for each in command.params:
            is_flag = each.param_type_name == "option"
            shown = ", ".join(each.opts) if is_flag else each.metavar or each.name.upper()
            text = (each.help or "").replace("|", r"\|").replace("*", r"\*")
            if each.required:
                text += " Required."
            elif each.default:
                text += f" Default: {each.default}."
            lines.append(f"| `{shown}` | {text} |")
    yield "commands.md", "\n".join(lines)


def routes():
    lines = ["# Routes and their fields", "", "This is the schema at `/openapi.json`."]
    for path, methods in make_app(None, Policy()).openapi()["paths"].items():
        for method, route in methods.items():
            about = route.get("description", f"{route['summary'].capitalize()}.")
            lines += ["", f"## {method.upper()} `{path}`", "", about, ""]
            if fields := list(_fields_of(route)):
                lines += ["| field | in the | type | required |", "|---|---|---|---|"]
            for name, place, schema, required in fields:
                kinds = [
                    each.get("enum") or [each["type"]] for each in schema.get("anyOf", [schema])
                ]
                kind = " or ".join(chain.from_iterable(kinds))
                lines.append(f"| `{name}` | {place} | {kind} | {'yes' if required else ''} |")
    yield "routes.md", "\n".join(lines)


def _fields_of(route):
    for each in route.get("parameters", []):
        yield each["name"], each["in"], each["schema"], each["required"]
    if "requestBody" in route:
        body = route["requestBody"]["content"]["application/json"]["schema"]
        row, place = body.get("items", body), "row" if "items" in body else "body"
        for name, schema in row["properties"].items():
            yield name, place, schema, name in row.get("required", [])


def gallery():
    lines = ["# Gallery", "", "The outputs of these notebooks come from simulated data."]
    paths = sorted(
        FOLDER.parents[1].glob("notebooks/*.ipynb"), key=lambda path: int(path.name.split("-")[0])
    )
    for path in paths:
        cells, link = nbformat.read(path, as_version=4).cells, f"../../notebooks/{path.name}"
        title, opening = cells[0].source.split("\n\n")[:2]
        lines += ["", f"## [{title.removeprefix('# ')}]({link})", "", opening]
        outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
        if pictures := [data["image/png"] for data in outputs if "image/png" in data]:
            yield f"{path.stem}.png", b64decode(pictures[0])
            lines += ["", f"![The notebook's first plot]({path.stem}.png)"]
    menu = ["```{toctree}", ":hidden:", *(f"/notebooks/{path.stem}" for path in paths), "```"]
    yield "gallery.md", "\n".join([*lines, "", *menu])


def _write(app, config):
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    for pages in (api, commands, routes, gallery):
        for name, content in pages():
            (FOLDER / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def setup(app):
    app.connect("config-inited", _write)
