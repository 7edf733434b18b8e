"""Finding a user's class from `package.module:Name`.

A module beside the market file is imported under a private name, so it cannot be mistaken for an
installed module of the same name, nor for another market's.
"""

import hashlib
import importlib
import re
import sys
import traceback
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

from ..errors import InputError, suggestion

_PRIVATE_PREFIX = "_fairtick_market_"
_OUR_FOLDER = Path(__file__).parent
# Kubernetes keeps a ConfigMap's files in such a folder until the next update, and links to them.
_MOUNTED_VERSION = re.compile(r"\.\.\d{4}(_\d\d){5}\.\d+")

# What the last load added to `sys.path` and `sys.modules`, for the next one to take away.
_added_paths: list[str] = []
_added_modules: list[str] = []


def load_object(spec: str, folder: Path | None = None) -> object:
    """The object that `spec` names, from `folder` if the module is there, or else from the path."""
    module_name, _, name = spec.partition(":")
    if not all(part.isidentifier() for part in (*module_name.split("."), *name.split("."))):
        raise InputError(f"{spec!r} is not of the form package.module:Name")
    if module_name.endswith(".py"):
        raise InputError(f"{spec}: name the module without .py, as {module_name[:-3]}:{name}")
    try:
        found: object = _import(module_name, folder and lasting_path(Path(folder)))
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        ):
            place = f"in {folder} or " if folder else ""
            raise InputError(
                f"{spec}: there is no module {module_name!r} {place}on Python's path"
            ) from None
        raise InputError(f"{spec}: importing it raised {describe(error)}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            classes = [key for key in dir(found) if key[:1].isupper() and key != "Game"]
            hint = f"; {suggestion(part, classes)}" if classes else ""
            raise InputError(f"{spec}: {module_name} has no {name!r}{hint}")
        found = getattr(found, part)
    return found


def lasting_path(path: Path) -> Path:
    """An absolute path that keeps its symlinks, since an update may point them somewhere new."""
    lasting = Path()
    for part in path.absolute().parts:
        lasting = lasting.resolve().parent if part == ".." else lasting / part
    linked = Path(*(part for part in lasting.parts if not _MOUNTED_VERSION.fullmatch(part)))
    return linked if linked != lasting and linked.exists() else lasting


def describe(error: BaseException) -> str:
    """An exception in a user's code, with the last line of that code that it passed through."""
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")[:500]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).parent != _OUR_FOLDER
        and not frame.filename.startswith("<frozen")
        and frame.filename != importlib.__file__
    ]
    if not frames:
        return cause
    # The first frame is the user's; deeper ones in other folders belong to libraries.
    home = Path(frames[0].filename).parent
    frame = [frame for frame in frames if Path(frame.filename).parent == home][-1]
    source = f": {frame.line[:200]}" if frame.line else ""
    return f"{cause} ({frame.filename}, line {frame.lineno}{source})"


def _import(name: str, folder: Path | None) -> ModuleType:
    _forget_last_folder()
    source = folder and _source_in(folder, name)
    if folder is None or source is None or name == "__main__":
        return importlib.import_module(name)
    loaded_from = getattr(sys.modules.get(name), "__file__", None)
    if loaded_from and Path(loaded_from).resolve() == source.resolve():
        return sys.modules[name]

    package = _PRIVATE_PREFIX + hashlib.sha256(bytes(folder)).hexdigest()[:12]
    spec = ModuleSpec(package, None, is_package=True)
    spec.submodule_search_locations = [str(folder)]
    before = set(sys.modules)
    sys.modules[package] = module_from_spec(spec)
    # The module may import its neighbours. They come last, so as to hide nothing installed.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        _added_paths.append(str(folder))
    importlib.invalidate_caches()
    # Cached bytecode would litter the folder, and misses an edit made within the same second.
    writes_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return importlib.import_module(f"{package}.{name}")
    finally:
        sys.dont_write_bytecode = writes_none
        _added_modules.extend(
            key
            for key in set(sys.modules) - before
            if key.startswith(package) or _is_in(folder, key)
        )


def _source_in(folder: Path, name: str) -> Path | None:
    stem = folder.joinpath(*name.split("."))
    return next((p for p in (stem / "__init__.py", stem.with_suffix(".py")) if p.is_file()), None)


def _is_in(folder: Path, name: str) -> bool:
    """Whether a loaded module, or its top package, was found directly in `folder`."""
    top_name = name.partition(".")[0]
    top = sys.modules.get(top_name)
    places = [getattr(top, "__file__", None), *getattr(top, "__path__", ())]
    return str(folder / top_name) in places or str(folder / f"{top_name}.py") in places


def _forget_last_folder() -> None:
    while _added_modules:
        sys.modules.pop(_added_modules.pop(), None)
    while _added_paths:
        if (path := _added_paths.pop()) in sys.path:
            sys.path.remove(path)
