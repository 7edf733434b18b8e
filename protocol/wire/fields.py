"""What all messages are made of."""

from typing import Annotated

import msgspec

Count = Annotated[int, msgspec.Meta(ge=0)]
Seconds = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
Text = Annotated[str, msgspec.Meta(max_length=2_000)]


class Part(msgspec.Struct, frozen=True, eq=False, omit_defaults=True):
    """A field at its default is not sent, and an unknown one is ignored: so fields can be added."""


class Tagged(Part, frozen=True, eq=False, tag=str.lower):
    """A message. A node drops a frame with a kind that it does not know: see `Hello.features`."""
