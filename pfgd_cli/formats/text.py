"""From the bytes of a file to its text."""

from collections.abc import Callable

import bytesense

from pfgd_cli.model.errors import InputError

Warn = Callable[[str], None]
CODE_PAGE = "cp1252"  # a few names are too little to tell code pages apart, so the commonest is the only guess
UNICODE = ("ascii", "utf_8", "utf_8_sig", "utf_16", "utf_16_le", "utf_16_be", "utf_32")
SAVE_AS_UTF8 = "save it as UTF-8"
NAME_THE_ENCODING = "name its encoding beside `file`, as in `encoding: cp1250`"
DOS_END = b"\x1a"


def decode(data: bytes, warn: Warn, encoding: str | None = None, remedy: str = SAVE_AS_UTF8) -> str:
    """The text, with plain line ends and no byte-order mark. Its errors name no file."""
    data = data.rstrip(DOS_END)
    # Of the detectors, charset-normalizer takes short UTF-8 tables for UTF-16, and chardet a header BMI for a bitmap.
    codec = encoding or bytesense.from_bytes(data, cp_isolation=[*UNICODE, CODE_PAGE], encoding_hint=CODE_PAGE).encoding
    if codec is None:
        raise InputError(f"is not text in UTF-8, UTF-16 or Windows-1252; if it is text, {remedy}")
    try:
        text = data.decode(codec).lstrip("\ufeff").rstrip(DOS_END.decode())
    except LookupError:
        raise InputError(f"there is no text encoding {codec!r}; examples are utf-8, cp1250 and shift_jis") from None
    except ValueError as error:
        raise InputError(f"is not text in {codec}: {error}") from None
    if "\0" in text:
        raise InputError(f"is not text in {codec}: it holds a NUL character")
    if not encoding and codec == CODE_PAGE:
        warn(f"is not UTF-8, and is read as Windows-1252; if names look wrong, {remedy}")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
