"""What a user's program can see of the installed release, as plain data.

Run under a release's own Python, this prints the `surface.json` of that release's folder.
"""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module
from importlib.metadata import entry_points

MODULES = (
    "fairtick.protocol",
    "fairtick.protocol.games",
    "fairtick.peer",
    "fairtick.coordinator",
    "fairtick.coordinator.audit",
    "fairtick.deploy",
)
# Ledgers store the path of an example game, and the manual imports the other two.
NAMED = {
    "fairtick.protocol.games.examples": ("SharedBattery", "SharedRides"),
    "fairtick.coordinator.ledger": ("Ledger",),
    "fairtick.deploy.cli": ("main",),
}


def surface():
    exported = {module: import_module(module).__all__ for module in MODULES}
    calls = {}
    for module, names in (exported | NAMED).items():
        for name in names:
            calls |= _describe(f"{module}.{name}", getattr(import_module(module), name))
    commands = import_module("fairtick.deploy.cli").COMMANDS
    (script,) = entry_points(group="console_scripts", name="fairtick")
    return {
        "script": script.value,
        "calls": dict(sorted(calls.items())),
        "commands": {name: _arguments(name) for name in commands},
    }


def _describe(path, thing):
    """The parameters of each public name at or under `path`; None for what is not called."""
    if not inspect.isclass(thing):
        return {path: _parameters(thing)}
    found = {path: None if issubclass(thing, Exception) else _parameters(thing)}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("fairtick.")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    for name in names:
        if not name.startswith("_") or name in ("__enter__", "__exit__"):
            found[f"{path}.{name}"] = _parameters(getattr(thing, name, None))
    return found


def _parameters(thing):
    """`name`, `*name` if it is keyword-only, and then any default after `=`."""
    if not callable(thing):
        return None
    return [
        "*" * (one.kind is one.KEYWORD_ONLY) + one.name + _default(one.default)
        for one in inspect.signature(thing).parameters.values()
    ]


def _default(value):
    if value is inspect.Parameter.empty:
        return ""
    return f"={value!r}" if isinstance(value, str | int | float | tuple | None) else "=…"


def _arguments(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"fairtick.deploy.commands.{command}").add_arguments(parser)
    found, place = {}, 0
    for action in parser._actions:
        place += not action.option_strings
        for name in action.option_strings or [f"argument {place}"]:
            found[name] = {
                "values": action.nargs,
                "required": action.required,
                "default": _default(action.default),
                "choices": action.choices and list(action.choices),
            }
    return found


if __name__ == "__main__":
    print("{")
    for section, content in surface().items():
        if isinstance(content, dict):
            rows = (f"  {json.dumps(key)}: {json.dumps(one)}" for key, one in content.items())
            content = "{\n" + ",\n".join(rows) + "\n }"
        else:
            content = json.dumps(content)
        print(f' "{section}": {content}{"" if section == "commands" else ","}')
    print("}")
