"""What programs can rely on in the installed PerOnE: Python names, commands and routes.

Each is described by a dict with some of these keys:
    parameters: {name: [position or None, default or None]}; None for a default means required.
    fields: the names of a dataclass's or a model's fields, in order.
    bases, values: a class's ancestors; the choices of a Literal or an Enum.
"""

import ast
import dataclasses
import enum
import importlib
import inspect
import pkgutil
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

import perone
from perone.cli.main import app as command_line
from perone.server.app import create_app

PROMISED_PACKAGES = (
    *("client", "errors", "evaluation", "exports", "learning"),
    *("model", "optimum", "planning", "traces"),
)
SOME_DEFAULT = "..."  # Stands for one that has no stable text.


def public_names():
    """`module:name` for each name without an underscore that a promised module defines."""
    yield from (f"perone:{name}" for name in perone.__all__)
    for found in pkgutil.walk_packages(perone.__path__, "perone."):
        if found.name.split(".")[1] not in PROMISED_PACKAGES:
            continue
        module = importlib.import_module(found.name)
        names = list(getattr(module, "__all__", []))
        for statement in ast.parse(inspect.getsource(module)).body:
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                names.append(statement.name)
            elif isinstance(statement, ast.Assign | ast.AnnAssign):
                for target in getattr(statement, "targets", None) or [statement.target]:
                    names += [node.id for node in ast.walk(target) if isinstance(node, ast.Name)]
        yield from (f"{found.name}:{name}" for name in names if not name.startswith("_"))


def python_surface(names):
    """These names, and the members of those that are classes. One that is gone is left out."""
    surface = {}
    for name in names:
        try:
            value = pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            continue
        surface[name] = _describe(value)
        if inspect.isclass(value):
            ours = [base for base in value.__mro__ if base.__module__.startswith("perone.")]
            members = {member for base in ours for member in vars(base)} - set(dir(BaseModel))
            for member in sorted(members | set(surface[name].get("fields", []))):
                if not member.startswith("_"):
                    surface[f"{name}.{member}"] = _describe(getattr(value, member, None))
    return surface


def _describe(value):
    if typing.get_origin(value) is typing.Literal:
        return {"values": list(typing.get_args(value))}
    if callable(value) and inspect.isroutine(value):
        return {"parameters": _parameters(value)}
    if not inspect.isclass(value) or not value.__module__.startswith("perone."):
        return {}
    description = {"bases": [base.__name__ for base in value.__mro__[1:-1]]}
    if issubclass(value, enum.Enum):
        return description | {"values": [member.value for member in value]}
    if issubclass(value, BaseModel):
        description["fields"] = list(value.model_fields)
    elif dataclasses.is_dataclass(value):
        description["fields"] = [field.name for field in dataclasses.fields(value)]
    elif issubclass(value, tuple):
        description["fields"] = list(value._fields)
    if inspect.isfunction(value.__init__) or "fields" in description:
        description["parameters"] = _parameters(value)
    return description


def _parameters(function):
    parameters = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            parameters["*" if each.kind == each.VAR_POSITIONAL else "**"] = [None, SOME_DEFAULT]
        else:
            parameters[each.name] = [
                None if each.kind == each.KEYWORD_ONLY else position,
                None if each.default is each.empty else _default(each.default),
            ]
    return parameters


def _default(value):
    value = value.value if isinstance(value, enum.Enum) else value
    value = str(value) if isinstance(value, Path) else value
    return repr(value) if isinstance(value, str | int | float | None) else SOME_DEFAULT


def command_surface(command=None, words="perone"):
    """Each command, with its arguments, its flags and the variables that stand for flags."""
    command = command or typer.main.get_command(command_line)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    parameters = {}
    for each in command.params:
        default = None if each.required else _default(each.default)
        if each in arguments:
            parameters[f"argument {arguments.index(each) + 1}"] = [None, default]
        else:
            parameters |= {flag: [None, default] for flag in [*each.opts, *each.secondary_opts]}
        if each.envvar:
            parameters[f"${each.envvar}"] = [None, SOME_DEFAULT]
    surface = {words: {"parameters": parameters}}
    for name, subcommand in getattr(command, "commands", {}).items():
        surface |= command_surface(subcommand, f"{words} {name}")
    return surface


def route_surface():
    """Each route, with its query parameters and headers."""
    surface = {}
    for path, operations in create_app("redis://never-connected").openapi()["paths"].items():
        for method, operation in operations.items():
            route, parameters = f"{method.upper()} {path}", {}
            for each in operation.get("parameters", []):
                schema = each["schema"]
                default = None if each["required"] else _default(schema.get("default"))
                parameters[each["name"]] = [None, default]
                if "enum" in schema:
                    surface[f"{route} {each['name']}"] = {"values": schema["enum"]}
            surface[route] = {"parameters": parameters}
    return surface


def breaks(released, today):
    """A sentence for each way in which a program written for `released` would fail `today`."""
    for name, old in released.items():
        if name not in today:
            yield f"{name} is gone"
            continue
        new = today[name]
        for key in "bases", "values":
            for lost in old.get(key, []):
                if lost not in new.get(key, []):
                    yield f"{name} lost {lost} from its {key}"
        fields = old.get("fields", [])
        if [field for field in new.get("fields", []) if field in fields] != fields:
            yield f"{name} lost or reordered fields"
        if "parameters" in old and "parameters" not in new:
            yield f"{name} can no longer be called"
        elif "parameters" in old:
            for change in _parameter_breaks(old["parameters"], new["parameters"]):
                yield f"{name}: {change}"


def _parameter_breaks(old, new):
    for name, (position, default) in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        new_position, new_default = new[name]
        if position is not None and new_position != position:
            yield f"{name} has moved"
        if default is not None and new_default is None:
            yield f"{name} is now required"
        elif default not in (None, SOME_DEFAULT, new_default):
            yield f"{name} has another default"
    for name, (_, default) in new.items():
        if name not in old and default is None:
            yield f"{name} is new and required"
