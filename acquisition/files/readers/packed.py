"""gzip and zip: the one file inside is unpacked into a temporary folder."""

import gzip
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO

from acquisition.block import InputError

MOST_RATIO, ANY_RATIO_BYTES = 200, 1 << 26  # measurements shrink far less, unless there are few of them
PIECE_BYTES, SPARE_BYTES = 1 << 22, 1 << 28
LISTED = 4


def scratch(stack: ExitStack, name: str) -> Path:
    """A place for a file that lasts as long as the stack."""
    return Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))) / name


def members_of(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Without folders, and what macOS adds."""
    hidden = ("._", ".DS_Store")
    found = [
        each
        for each in archive.infolist()
        if not (each.is_dir() or PurePosixPath(each.filename).name.startswith(hidden))
    ]
    if any(each.flag_bits & 1 for each in found):
        raise InputError("it is locked with a password: unpack it first")
    return found


def unpack(source: IO[bytes], packed_bytes: int, name: str, stack: ExitStack) -> Path:
    """Of the name only its ending is kept, which some formats are known by."""
    ending = PurePosixPath(name).suffix
    path = scratch(stack, "unpacked" + (ending if ending[1:].isalnum() and len(ending) < 8 else ""))
    room = shutil.disk_usage(path.parent).free - SPARE_BYTES
    with path.open("wb") as file:
        while piece := source.read(PIECE_BYTES):
            file.write(piece)
            if file.tell() > max(MOST_RATIO * packed_bytes, ANY_RATIO_BYTES):
                raise InputError(f"it unpacks to over {MOST_RATIO} times its size: unpack it yourself")
            if file.tell() > max(room, PIECE_BYTES):
                raise InputError(f"there is no room to unpack it in {tempfile.gettempdir()}")
    return path


def from_gzip(path: Path, stack: ExitStack) -> Path:
    with gzip.open(path) as source:
        return unpack(source, path.stat().st_size, path.stem, stack)  # type: ignore[arg-type]


def from_zip(archive: zipfile.ZipFile, stack: ExitStack) -> Path:
    members = members_of(archive)
    if len(members) != 1:
        names = ", ".join(repr(each.filename) for each in members[:LISTED]) + ", …" * (len(members) > LISTED)
        raise InputError(f"it holds {len(members)} files ({names}): unpack it, and give those with the data")
    with archive.open(members[0]) as source:
        return unpack(source, members[0].compress_size, members[0].filename, stack)
