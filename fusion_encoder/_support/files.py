"""Bytes on disk: atomic writes, and reads that survive an editor."""

import json
import os
import secrets
import shutil
from pathlib import Path

MAX_BYTES = 2**30


def save(path: Path, text: str) -> None:
    data = text.encode()
    _check_size(len(data))  # never write what `read` would refuse
    write_atomically(path, data)


def write_atomically(path: Path, data: bytes) -> None:
    """Write beside ``path``, then rename over it."""
    path = path.resolve()  # a link stays a link
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {str(path)!r}: its folder does not exist.")
    scratch = path.with_name(f".{path.name[:50]}.{secrets.token_hex(6)}.tmp")
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def read(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    _check_size(path.stat().st_size)
    data = path.read_bytes()
    try:
        return data.decode(json.detect_encoding(data)).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        raise ValueError(
            f"byte {error.start} is not valid {error.encoding}. The file is truncated, or was "
            "saved in a legacy code page; save it as UTF-8."
        ) from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"the file is too large: over the limit of {MAX_BYTES >> 20} MiB.")
