"""JSON with a checksum, so that a damaged or edited record is never believed."""

import json
from typing import Any

from crc32c import crc32c

Json = dict[str, Any]  # as in `tasks`, which storage does not import
_LAST_KEY = b',"checksum":'


def checksum(content: Any) -> int:
    """The CRC-32C of bytes, or of an array of them. It releases the GIL, unlike zarr's own."""
    return crc32c(content)


def canonical(body: Any) -> bytes:
    return json.dumps(body, separators=(",", ":"), allow_nan=False).encode()


def seal(body: Json, indent: int | None = None) -> bytes:
    text = canonical(body)
    if indent is None and body:  # a large record is written out only once
        return text[:-1] + _LAST_KEY + b"%d}" % checksum(text)
    return json.dumps({**body, "checksum": checksum(text)}, indent=indent).encode()


def unseal(content: bytes) -> Json | None:
    """The body, or None if it is damaged."""
    try:
        body: Json = json.loads(content)
        stated, (start, _, end) = body.pop("checksum"), content.rpartition(_LAST_KEY)
        if start and end == b"%d}" % checksum(start + b"}"):
            return body
        return body if stated == checksum(canonical(body)) else None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
