"""Typed msgpack within fixed bounds of memory, for the wire and the ledger."""

from typing import Any, TypeVar

import msgpack
import msgspec
import numpy as np

from ..sample import LARGEST_NUMBER

T = TypeVar("T")

# Numbers travel as bytes, so no honest list is much longer than a public market's members.
_MAX_LIST_LENGTH = 20_000
# A megabyte of empty maps would unpack to 73 MB, so the items of a whole frame are counted too.
_MAX_ITEMS = 200_000
_SMALL_BYTES = 1_500
_LARGEST_SQUARE = LARGEST_NUMBER**2


class MalformedError(Exception):
    """The other side's mistake: bytes that are not what they should be."""

    cause = "malformed"


def pack(value: Any) -> bytes:
    plain = msgspec.to_builtins(value, builtin_types=(bytes,), enc_hook=_from_numpy)
    return msgpack.packb(plain)  # pyright: ignore[reportReturnType]


def unpack(data: bytes, max_list_length: int = _MAX_LIST_LENGTH) -> Any:
    """Plain lists and maps, not yet checked against a type."""
    items = 0

    def count(container: Any) -> Any:
        nonlocal items
        items += len(container) + 1
        if items > _MAX_ITEMS:
            raise ValueError("too many items")
        return container

    try:
        if len(data) > _SMALL_BYTES:
            # A list is allocated on its header's word, so first see that its items are all there.
            reader = msgpack.Unpacker(max_buffer_size=len(data))
            reader.feed(data)
            reader.skip()
        return msgpack.unpackb(
            data,
            list_hook=count,
            object_hook=count,
            max_array_len=min(len(data), max_list_length),
            max_map_len=1_000,
            max_str_len=1 << 20,
            max_ext_len=0,
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise MalformedError(str(error) or type(error).__name__) from None


def validate(plain: Any, expected: type[T]) -> T:
    try:
        return msgspec.convert(plain, expected, builtin_types=(bytes,), dec_hook=_to_vector)
    except (msgspec.ValidationError, RecursionError) as error:
        raise MalformedError(str(error)) from None


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.astype("<f8", copy=False).tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"cannot pack {type(value).__name__}")


def _to_vector(_type: type, value: Any) -> Any:
    if not isinstance(value, bytes):
        raise TypeError("expected little-endian doubles")
    vector = np.frombuffer(value, dtype="<f8")
    # Any NaN or infinity spoils the sum of squares, which is the quickest way to look at them all.
    if not np.vdot(vector, vector) <= _LARGEST_SQUARE:
        raise ValueError("a number is NaN or too large")
    return vector
