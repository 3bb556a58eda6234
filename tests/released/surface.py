"""Describes what programs can depend on. `python -m tests.released.surface` prints it as JSON."""

import dataclasses
import enum
import inspect
import json
import pkgutil
import types
from importlib import import_module
from importlib.util import find_spec
from typing import Literal, get_args, get_origin, get_type_hints

from pydantic import BaseModel
from typer.main import get_command

from hil.bench import Bench
from hil.cli import app
from hil.mqtt.schemas import schemas

PACKAGES = ("core", "firmware_interface", "sim_backend", "hil", "sradc")
SPECIAL_METHODS = ("__len__", "__iter__", "__getitem__", "__enter__", "__exit__", "__call__")
PROSE = ("title", "description", "$schema", "$defs", "discriminator")


def surface():
    return {
        "modules": {module.__name__: exports(module) for module in public_modules()},
        "commands": commands(),
        "bench": shape(Bench.model_json_schema()),
        "payloads": {topic: shape(json.loads(text)) for topic, text in schemas().items()},
    }


def public_modules():
    for package in map(import_module, filter(find_spec, PACKAGES)):
        inside = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        names = [each.name for each in inside if each.ispkg or each.name == "core.theory"]
        yield from (m for m in (package, *map(import_module, names)) if hasattr(m, "__all__"))


def exports(module):
    return {name: describe(getattr(module, name)) for name in module.__all__}


def describe(thing):
    if isinstance(thing, enum.EnumType):
        return {"members": {name: member.value for name, member in thing.__members__.items()}}
    if inspect.isclass(thing):
        return describe_class(thing)
    if isinstance(thing, types.UnionType):
        return {"items": [each.__name__ for each in get_args(thing)]}
    if callable(thing):
        return {"parameters": parameters(thing)}
    return {"items": [each for each in thing if not inspect.isclass(each)]}  # those are private


def describe_class(cls):
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    if issubclass(cls, BaseModel):
        names = {name for name in names if not name.startswith("model_")} | set(cls.model_fields)
    members = {}
    for name in sorted(names):
        if not name.startswith("_") or name in SPECIAL_METHODS:
            member = getattr(cls, name, None)
            members[name] = {"parameters": parameters(member)} if callable(member) else {}
    found = {"members": members, "bases": [b.__name__ for b in cls.__mro__[1:] if b not in ours]}
    if any("__init__" in vars(base) for base in ours) and not getattr(cls, "_is_protocol", False):
        found["parameters"] = parameters(cls)
    return found


def parameters(function):
    """Each parameter by name: its place if it can be given by place, and its default."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        found[each.name] = {"required": each.default is each.empty}
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            found[each.name]["place"] = place
        if each.default is not each.empty:
            found[each.name]["default"] = plain(each.default)
    return found


def commands():
    root = get_command(app)
    return {name: flags(command) for name, command in {"": root, **root.commands}.items()}


def flags(command):
    """Arguments by their place, and options by each of their spellings."""
    found, place = {}, 0
    hints = get_type_hints(command.callback)
    for each in command.params:
        facts = {
            "required": each.required,
            "default": plain(each.default),
            "takes_value": not getattr(each, "is_flag", False),
            "repeats": each.multiple or each.nargs == -1,
            "choices": choices(hints[each.name]),
        }
        if each.param_type_name == "argument":
            place += 1
            found[f"argument {place}"] = facts
        else:
            found |= dict.fromkeys(each.opts, facts)
    return {"parameters": found}


def choices(hint):
    if isinstance(hint, enum.EnumType):
        return [member.value for member in hint]
    return list(get_args(hint)) if get_origin(hint) is Literal else []


def plain(value):
    return value if isinstance(value, str | int | None) else str(value)


def shape(schema, definitions=None):
    """A JSON Schema with its references filled in, and without its prose."""
    definitions = definitions or schema.get("$defs", {})
    if "$ref" in schema:
        return shape(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    found = {key: value for key, value in schema.items() if key not in PROSE}
    if "properties" in found:
        required = found.pop("required", ())
        found["parameters"] = {
            key: shape(value, definitions) | {"required": key in required}
            for key, value in found.pop("properties").items()
        }
    if "items" in found:
        found["items"] = shape(found["items"], definitions)
    for key in found.keys() & {"anyOf", "oneOf"}:
        found[key] = [shape(each, definitions) for each in found[key]]
    return found


def breaks(released, present, path=""):
    """Yield each way in which `present` fails a program that was written against `released`."""
    if isinstance(released, dict) and isinstance(present, dict):
        for key, value in released.items():
            if key not in present:
                yield f"{path}/{key} is gone"
            else:
                yield from breaks(value, present[key], f"{path}/{key}")
        if path.endswith("/parameters"):
            added = present.keys() - released.keys()
            yield from (f"{path}/{k} is new and required" for k in added if present[k]["required"])
    elif isinstance(released, list) and isinstance(present, list):
        for item in released:
            if all(any(breaks(item, other, path)) for other in present):
                yield f"{path} no longer has {json.dumps(item)[:200]}"
    elif path.endswith("/required") and not path.startswith("/payloads"):
        if present and not released:  # what users give may become optional; what they get may not
            yield f"{path} was {released!r} and is {present!r}"
    elif released != present:
        yield f"{path} was {released!r} and is {present!r}"


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1, sort_keys=True))
