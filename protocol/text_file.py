"""From bytes to text, and small files written whole.

A byte-order mark decides the encoding, and so do the zero bytes of UTF-16. Otherwise text is
UTF-8 if it can be, and Windows-1252 if it looks Western European. Any other code page has to be
named: they cannot be told apart from a few members' names.
"""

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NoReturn

from .errors import InputError, near_miss

WESTERN = "cp1252"
_BLOCK_BYTES = 1 << 20
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western words have an accent here and there; Greek, Cyrillic or Chinese ones have nothing else.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_IN_A_WORD = re.compile(rb"[a-z][\xc3-\xc5][\x80-\xbf]|[\xc3-\xc5][\x80-\xbf][a-z]")


def open_bytes(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a pipe or device"
            raise InputError(f"{path}: this is {what}, and a file is needed")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file{_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def read_text(path: Path, max_bytes: int) -> str:
    """The whole of a small file, with its line ends as newlines."""
    with open_bytes(path) as file:
        content = file.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {max_bytes >> 20} MiB")
    encoding = detect_encoding(path)
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise InputError(f"{path}: the file is damaged, or is not {encoding} text") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the first four bytes of a text give away, if any."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in start[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def detect_encoding(path: Path, advice: Callable[[str], str] | None = None) -> str:
    """`advice` tells the user how to name an encoding, given the likeliest one."""
    with open_bytes(path) as file:
        start = file.read(4096)
        if encoding := marked_encoding(start):
            return encoding
        if b"\0" in start:
            raise InputError(f"{path}: this is not a text file; it holds zero bytes")
        if _is_utf8(file):
            return "utf-8"
        for block in _blocks(file):
            if _UTF8_IN_A_WORD.search(block):
                _refuse_mixture(path, file)
        for block in _blocks(file):
            if _NOT_WESTERN.search(block):
                fix = advice(_likeliest_encoding(block)) if advice else "Save it as UTF-8."
                raise InputError(f"{path}: the text is neither UTF-8 nor Western European. {fix}")
    return WESTERN


def _is_utf8(file: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(file):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _refuse_mixture(path: Path, file: BinaryIO) -> NoReturn:
    """Read as Windows-1252, the UTF-8 lines would give their members new names."""
    line = 1
    decoder = codecs.getincrementaldecoder("utf-8")()
    for block in _blocks(file):
        try:
            decoder.decode(block)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].count(b"\n")
            break
        line += block.count(b"\n")
    raise InputError(
        f"{path}, line {line}: this line is not UTF-8, though others are. "
        "Save the whole file in one encoding."
    )


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(_BLOCK_BYTES), b"")


def _likeliest_encoding(block: bytes) -> str:
    from charset_normalizer import from_bytes

    match = from_bytes(block[:100_000]).best()
    return match.encoding if match else "cp1251"


def _nearest_file(path: Path) -> str:
    try:
        hint = near_miss(path.name, (other.name for other in path.parent.glob(f"*{path.suffix}")))
    except (OSError, ValueError):
        return ""
    return f"; {hint}" if hint else ""


def write_whole(path: Path, content: bytes) -> None:
    """A reader finds the old content or the new, and never a part."""
    draft = path.with_name(f".{path.name}")
    draft.write_bytes(content)
    draft.replace(path)
