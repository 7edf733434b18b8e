"""The deployment's folder. Nothing is written until all of it is known.

A list of what was written stays in the folder. By it, the next run replaces and removes its own
files and no others. Keys, and files that are only appended to, are not on the list, so they are
never replaced or removed.
"""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...protocol.errors import InputError
from ...protocol.wire.keys import KeyPair

KEY_FILE = "fairtick.key"
_LIST_FILE = ".fairtick-files"

Content = bytes | Path
"""A file's bytes, or the file to copy."""


@dataclass
class Output:
    directory: Path
    owner: int | None = None
    """The user, and group, to whom the nodes' folders are given."""
    _files: dict[str, tuple[Content, int]] = field(default_factory=dict)
    _keys: dict[str, KeyPair | None] = field(default_factory=dict)
    _lines: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, content: Content | str, mode: int = 0o644) -> None:
        if name in self._files:
            raise InputError(f"{self.directory / name} would be written twice; rename your file")
        self._files[name] = (content.encode() if isinstance(content, str) else content, mode)

    def append(self, name: str, line: str) -> None:
        """End a file with this line. The file may be the user's own, or not yet exist."""
        unfinished = self.stored_text(name)[-1:] not in ("", "\n")
        self._lines[name] = "\n" * unfinished + line + "\n"

    def add_private_folder(self, name: str, keys: KeyPair | None) -> None:
        self._keys[name] = keys

    def stored_key(self, folder: str) -> KeyPair | None:
        path = self.directory / folder / KEY_FILE
        return KeyPair.load(path) if path.exists() else None

    def stored_text(self, name: str) -> str:
        path = self.directory / name
        return path.read_text("utf-8-sig", "replace") if path.is_file() else ""

    def wrote_before(self, name: str) -> bool:
        return name in self._listed()

    def write(self) -> None:
        before = self._listed()
        self._check(before)
        self.directory.mkdir(0o700, parents=True, exist_ok=True)
        for name, line in self._lines.items():
            with (self.directory / name).open("a", encoding="utf-8") as file:
                file.write(line)
        # If this run is cut short, the next must know the files of both.
        self._list(before | self._files.keys())
        # First, since a coordinator reads all that is there once it has the new market file.
        for name in before - self._files.keys():
            (self.directory / name).unlink(missing_ok=True)
            with suppress(OSError):
                os.removedirs((self.directory / name).parent)
        for name, keys in self._keys.items():
            self._write_key(self.directory / name, keys)
        for name, (content, mode) in self._files.items():
            _replace(self.directory / name, content, mode, self._owner_of(name))
        self._list(set(self._files))

    def _check(self, listed: set[str]) -> None:
        if self.directory.exists() and not self.directory.is_dir():
            raise InputError(f"{self.directory} is a file, and --out needs a folder")
        for name in sorted(self._files.keys() - listed):
            if os.path.lexists(self.directory / name):
                raise InputError(
                    f"{self.directory / name} is in the way, and is not from `fairtick deploy`; "
                    "move it, or choose another --out"
                )

    def _listed(self) -> set[str]:
        names = self.stored_text(_LIST_FILE).splitlines()
        return {n for n in names if n and not Path(n).is_absolute() and ".." not in Path(n).parts}

    def _list(self, names: set[str]) -> None:
        text = "".join(f"{name}\n" for name in sorted(names))
        _replace(self.directory / _LIST_FILE, text.encode(), 0o644, None)

    def _owner_of(self, name: str) -> int | None:
        return self.owner if Path(name).parts[0] in self._keys else None

    def _write_key(self, folder: Path, keys: KeyPair | None) -> None:
        folder.mkdir(0o700, exist_ok=True)
        folder.chmod(0o700)
        _give(folder, self.owner)
        path, stored = folder / KEY_FILE, self.stored_key(folder.name)
        if stored and stored != keys:
            path.rename(folder / f"replaced-{stored.public[:8]}.key")
        if keys:
            if stored != keys:
                keys.save(path)
            path.chmod(0o600)
            _give(path, self.owner)


def _replace(path: Path, content: Content, mode: int, owner: int | None) -> None:
    """A running coordinator may read the file at any moment, and must never see half of it."""
    for folder in reversed([parent for parent in path.parents if not parent.exists()]):
        folder.mkdir()
        _give(folder, owner)
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    draft.touch(0o600)
    if isinstance(content, Path):
        shutil.copyfile(content, draft)
    else:
        draft.write_bytes(content)
    draft.chmod(mode)
    _give(draft, owner)
    draft.replace(path)


def _give(path: Path, owner: int | None) -> None:
    if owner is not None:
        os.chown(path, owner, owner)
