"""Bytes as text. Unicode says what it is; of any other encoding, only the user can."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from tiebout.errors import DataError, InputError

_stated: ContextVar[str | None] = ContextVar("encoding", default=None)


class Decoded(NamedTuple):
    """Text, and a note if its encoding was assumed."""

    text: str
    note: str = ""


@contextmanager
def using_encoding(encoding: str | None) -> Iterator[None]:
    """In this block, text that is not Unicode is in `encoding`. None changes nothing."""
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(
            f"Unknown encoding {encoding!r}. Give one that Python knows, such as cp1250, cp1251, "
            "mac-roman, gbk or shift-jis."
        ) from None
    token = _stated.set(encoding or _stated.get())
    try:
        yield
    finally:
        _stated.reset(token)


def stated_encoding() -> str | None:
    """The encoding of the enclosing `using_encoding`, for work that goes on after that block."""
    return _stated.get()


def is_binary(content: bytes) -> bool:
    """Text has no zero bytes, unless it is UTF-16 or UTF-32 or is padded with them."""
    return b"\0" in content.rstrip(b"\0") and json.detect_encoding(content).startswith("utf-8")


def decode(content: bytes, place: str) -> Decoded:
    """Unicode is read as such, so that a folder may mix exported files with ones saved again."""
    try:
        # This tells UTF-8, UTF-16 and UTF-32 apart in any text, and not only in JSON.
        return Decoded(content.decode(json.detect_encoding(content)).lstrip("\ufeff"))
    except UnicodeDecodeError:
        content = content.removeprefix("\ufeff".encode())
    if (encoding := _stated.get()) is None:
        text = content.decode("cp1252", "replace")
        return Decoded(text, _assumed(text, place))
    try:
        return Decoded(content.decode(encoding))
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{place}, row {row} is neither Unicode nor {encoding}. Give the encoding that it "
            "was saved in, or save it as UTF-8."
        ) from None


def _assumed(text: str, place: str) -> str:
    """No program can tell Windows-1252 from 1250, so the user is shown a word to judge by."""
    found = re.search(r"[A-Za-z]{0,20}[^\x00-\x7f\xa0](?:[A-Za-z]|[^\x00-\x7f]){0,20}", text)
    example = f", as in '{found[0]}'" if found else ""
    return (
        f"{place} is not Unicode, and is read as Windows-1252{example}. If that is wrong, give "
        "its encoding with --encoding, or encoding= in Python."
    )
