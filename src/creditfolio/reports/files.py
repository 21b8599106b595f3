"""Writing files: never over an input, never half, and with users' text kept as text."""

from __future__ import annotations

import csv
import io
import os
import re
import stat
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from creditfolio.errors import InputError, name_some

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".xlsx")
_FORMULA = r"(?=\s*[=+\-@])"
_OTHER_SEPARATORS = "[;\t]"  # what a spreadsheet splits a line at where the comma is the decimal mark


def checked_output(
    path: str | os.PathLike[str], suffixes: Iterable[str], inputs: Iterable[object] = (), flag: str = "--output"
) -> Path:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    path, suffixes = Path(os.path.expanduser(path)), tuple(suffixes)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: the name must end in {name_some(suffixes).replace(' and ', ' or ')}.")
    refuse_overwriting(path, inputs, flag)
    if cause := _obstacle(Path(os.path.realpath(path))):
        raise InputError(f"{flag} {path}: {cause}. Choose another path.")
    return path


def _obstacle(path: Path) -> str | None:
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        if not os.path.isdir(path.parent):
            return "its folder does not exist"
    except OSError as error:
        return str(error.strerror).lower()
    else:
        if not stat.S_ISREG(mode):
            return "that is a folder" if stat.S_ISDIR(mode) else "that is not an ordinary file"
        if not (mode & 0o222 and os.access(path, os.W_OK)):
            return "that file is read-only, and is left as it is"
    return None if os.access(path.parent, os.W_OK | os.X_OK) else "its folder cannot be written to"


def refuse_overwriting(path: str | os.PathLike[str], inputs: Iterable[object], flag: str = "--output") -> None:
    """`inputs` is anything that may name a file that is read, or lists of such."""
    for each in inputs:
        if isinstance(each, list):
            refuse_overwriting(path, each, flag)
        elif isinstance(each, str | os.PathLike) and _is_input(os.path.expanduser(path), each):
            raise InputError(f"{flag} {path} is also an input, and would be overwritten. Choose another name.")


def _is_input(path: str, name: str | os.PathLike[str]) -> bool:
    with suppress(OSError, ValueError):
        if name != "-":
            return os.path.samefile(path, os.path.expanduser(name))
        if os.path.isfile(path):
            return os.path.samestat(os.stat(path), os.fstat(sys.stdin.fileno())) or _is_piped_in(path)
    return False


def _is_piped_in(path: str) -> bool:
    """A pipe has no name, so its bytes are compared, and then put back for the reader."""
    from creditfolio.holdings.formats.grid import MOST_BYTES

    if sys.stdin.isatty():
        return False
    piped = sys.stdin.buffer.read(MOST_BYTES + 1)
    sys.stdin = io.TextIOWrapper(io.BytesIO(piped), encoding="utf-8")
    return len(piped) == os.path.getsize(path) and piped == Path(path).read_bytes()


def write_whole(path: Path, content: bytes) -> None:
    """Write beside `path`, then rename, so that a failure leaves what was there. A link and permissions stay."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{os.urandom(6).hex()}.partial")
    try:
        before = target.stat() if target.exists() else None
        partial.touch(0o600 if before else 0o666, exist_ok=False)
        partial.write_bytes(content)
        if before:
            with suppress(OSError, AttributeError):  # not everyone may, and Windows has no such thing
                os.chown(partial, before.st_uid if os.geteuid() == 0 else -1, before.st_gid)
            partial.chmod(stat.S_IMODE(before.st_mode))
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Close it if it is open, or choose another path."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front, whatever it splits lines at."""
    table = table.reset_index(drop=table.index.name is None)
    texts = [name for name in table if table[name].dtype.kind not in "fiub"]
    for name in texts:
        table[name] = table[name].astype("string").map(_inert, na_action="ignore").astype("string")
    for name in table.select_dtypes(float):  # a price of 102.77 must not come out as 102.77000000000001
        table[name] = table[name].map(lambda figure: float(f"{figure:.15g}"))
    header = [_inert(str(name)) for name in table]
    splits = any(re.search(_OTHER_SEPARATORS, text) for text in header) or any(
        table[name].str.contains(_OTHER_SEPARATORS).any() for name in texts
    )
    quoting: Any = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
    text = table.to_csv(index=False, header=header, lineterminator="\n", quoting=quoting)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8


def _inert(text: str) -> str:
    """Quotes protect only a cell that starts a line, where lines are split at something other than the comma."""
    return re.sub(rf"^(?=[\t\r])|(?:^|(?<=[;\t\r\n])){_FORMULA}", "'", text)


def write_tables(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """A workbook gets every table on a sheet of its own; a CSV file gets the first."""
    if path.suffix.lower() == ".csv":
        write_whole(path, csv_bytes(next(iter(tables.values()))))
        return
    from creditfolio.reports.workbook import workbook_bytes

    write_whole(path, workbook_bytes(tables))
