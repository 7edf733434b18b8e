"""From chunks of bytes to numbered lines, holding no more than one line's limit at a time."""

import codecs
import re
from typing import NamedTuple

from ....protocol.text_file import WESTERN, marked_encoding
from .table import MAX_LINE_CHARACTERS

_LINE_END = re.compile(r"\r\n|\r|\n")
_UNDECODED = re.compile("[\udc80-\udcff]")


class Line(NamedTuple):
    number: int
    text: str
    too_long: bool = False


class LineSplitter:
    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start = b""
        self._partial = ""
        self._discarding = False
        self._after_return = False
        self._count = 0
        self.guessed_encoding = False

    def split(self, chunk: bytes, *, is_last: bool = False) -> list[Line]:
        text = self._decode(chunk, is_last)
        if text:
            # CR and LF may arrive in different chunks.
            ends_in_return = text.endswith("\r")
            text = text.removeprefix("\n") if self._after_return else text
            self._after_return = ends_in_return
        *whole, rest = _LINE_END.split(text)
        pieces = [(piece, True) for piece in whole] + [(rest, is_last)]
        return [line for piece, ends in pieces if (line := self._add(piece, ends))]

    def _add(self, piece: str, ends: bool) -> Line | None:
        if self._discarding:
            self._discarding = not ends
            return None
        self._partial += piece
        too_long = len(self._partial) > MAX_LINE_CHARACTERS
        if not (ends or too_long):
            return None
        text, self._partial, self._discarding = self._partial, "", not ends
        self._count += 1
        text, guesses = _UNDECODED.subn(_as_western, text)
        self.guessed_encoding |= guesses > 0
        return Line(self._count, text.removeprefix("\ufeff"), too_long)

    def _decode(self, chunk: bytes, is_last: bool) -> str:
        if self._decoder is None:
            chunk = self._start = self._start + chunk
            if len(chunk) < 4 and not is_last:
                return ""
            encoding = marked_encoding(chunk) or self.encoding or "utf-8"
            errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
            self._decoder, self._start = codecs.getincrementaldecoder(encoding)(errors), b""
        return self._decoder.decode(chunk, is_last)


def _as_western(byte: re.Match[str]) -> str:
    return byte[0].encode("utf-8", "surrogateescape").decode(WESTERN, "replace")
