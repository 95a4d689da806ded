"""The public surface equals the listing in `surface.txt`, one fact a line.

A released line must stay true for ever. After an addition, `python -m tests.test_surface` adds its
lines to the listing. It never takes one out.
"""

import ast
import dataclasses
import importlib
import inspect
import typing
from importlib.metadata import distribution
from pathlib import Path

import typer

import streamclust as sc
from streamclust import connector
from streamclust.cli.app import app
from streamclust.server.openapi import ROUTES

LISTING = Path(__file__).with_name("surface.txt")
REFERENCE = Path(__file__).parents[1] / "docs" / "python.md"
MODULES = [
    "streamclust",
    "streamclust.bidding",
    "streamclust.papers",
    "streamclust.reference",
    "streamclust.river",
    "streamclust.sklearn",
]
BUILT_BY_USERS = {"Batch", "Bidder"}  # The other data classes are only handed to them.
PROTOCOLS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__"}


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] == "streamclust"


def parameters(name, function):
    """Callers rely on a parameter's name, on its position, and on being free to leave it out."""
    given = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for position, one in enumerate(given):
        if one.name.startswith("_"):
            continue
        if typing.get_origin(one.annotation) is typing.Unpack:
            [options] = typing.get_args(one.annotation)
            yield from (f"parameter {name}({key}) optional" for key in options.__annotations__)
        elif one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield f"parameter {name}({one.replace(annotation=one.empty)})"
        else:
            need = "required" if one.default is one.empty else "optional"
            place = "" if one.kind is one.KEYWORD_ONLY else f", position {position}"
            yield f"parameter {name}({one.name}) {need}{place}"


def assigned(kind):
    """Yield the attributes that the methods of a class set."""
    for node in ast.walk(ast.parse(inspect.getsource(kind))):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def members(name, kind):
    """What river and scikit-learn add to a class varies with their versions, so it is left out."""
    ours = [base for base in kind.__mro__ if is_ours(base)]
    for base in kind.__mro__[1:]:
        if base.__name__ in sc.__all__ or base is ValueError:
            yield f"base {name}: {base.__name__}"
    fields = {field for base in ours for field in inspect.get_annotations(base)}
    fields |= {field for base in ours for field in assigned(base)}
    is_built = kind.__name__ in BUILT_BY_USERS or not dataclasses.is_dataclass(kind)
    if is_built and inspect.isfunction(kind.__init__) and not inspect.isabstract(kind):
        yield from parameters(name, kind.__init__)
    for member in fields.union(*map(vars, ours)):
        if member.startswith("_") and member not in PROTOCOLS:
            continue
        value = getattr(kind, member, None)
        if not inspect.isroutine(value):
            yield f"field {name}.{member}"
        elif is_ours(value):
            yield f"method {name}.{member}"
            yield from parameters(f"{name}.{member}", value)


def public_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def python_surface():
    for name, thing in public_names():
        yield f"name {name}"
        if inspect.isclass(thing):
            yield from members(name, thing)
        elif inspect.isroutine(thing):
            yield from parameters(name, thing)


def command_surface():
    root = typer.main.get_command(app)
    commands = {f"streamclust {name}": command for name, command in root.commands.items()}
    for name, command in {"streamclust": root, **commands}.items():
        yield f"command {name}"
        for one in command.params:
            kind = "flag" if one.param_type_name == "option" else "argument"
            yield from (f"{kind} {name} {word}" for word in [*one.opts, *one.secondary_opts])


def wire_surface():
    yield from (f"name streamclust.connector.{name}" for name in connector.__all__)
    yield from (f"route {route.method.upper()} {path}" for path, route in ROUTES.items())
    for entry in distribution("streamclust").entry_points:
        if entry.group.startswith("streamclust."):
            yield f"scheme {entry.group} {entry.name}"
    fields = typing.get_type_hints(sc.Event)
    yield from (f"event field {name}" for name in fields)
    yield from (f"event type {name}" for name in typing.get_args(fields["type"]))
    reasons, _ = typing.get_args(fields["reason"])
    yield from (f"event reason {name}" for name in typing.get_args(reasons))


def live():
    return {*python_surface(), *command_surface(), *wire_surface()}


def listed():
    return set(LISTING.read_text().splitlines())


def test_nothing_public_has_disappeared():
    assert sorted(listed() - live()) == [], "Users rely on these. Put them back."


def test_everything_public_is_listed():
    advice = "Make these private, or list them with `python -m tests.test_surface`."
    assert sorted(live() - listed()) == [], advice


def test_the_reference_mentions_every_public_name():
    page = REFERENCE.read_text()
    names = {name.rpartition(".")[2] for name, _ in public_names()}
    assert [name for name in names if f"`{name}`" not in page and f"`{name}(" not in page] == []


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in sorted(listed() | live())))
