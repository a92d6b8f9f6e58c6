"""The rows of an `.xlsx` workbook, as text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from marls_envs.common.errors import InputError
from marls_envs.common.files import PathLike
from marls_envs.common.limits import TooLargeError
from marls_envs.common.wording import quoted, suggestion
from marls_envs.inputs.tables.numerals import StoredNumber
from marls_envs.inputs.tables.table import Row, split_sheet
from marls_envs.inputs.text import MAX_FILE_BYTES, read_bytes


def read_sheets(path: PathLike) -> dict[str, Iterator[Row]]:
    """The numbered rows of the sheet named, or each visible one. Formulas are never run."""
    import openpyxl

    file, chosen = split_sheet(path)
    content = io.BytesIO(read_bytes(file))
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(content).infolist())
        if unpacked <= MAX_FILE_BYTES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
                book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise _unreadable(path, error) from None
    if unpacked > MAX_FILE_BYTES:
        raise TooLargeError(
            f"{path} unpacks to {unpacked / 1e6:,.0f} MB, and the limit is {MAX_FILE_BYTES / 1e6:,.0f} MB"
        )
    if chosen is not None:
        for sheet in book.worksheets:
            if sheet.title.strip().casefold() == chosen.strip().casefold():
                return {sheet.title: _rows(sheet, path)}
        raise InputError.at(
            file, None, f"there is no sheet {quoted(chosen)}: {suggestion(chosen, book.sheetnames)}"
        )
    return {sheet.title: _rows(sheet, path) for sheet in book.worksheets if sheet.sheet_state == "visible"}


def _rows(sheet: Any, path: PathLike) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a size that is too small
    try:
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, [_text(cell) for cell in cells]
    except Exception as error:
        raise _unreadable(path, error) from None


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id that is stored as 7 and shown as 007
    if isinstance(value, float):
        return StoredNumber(value)
    return "" if value is None else str(value)


def _unreadable(path: PathLike, error: Exception) -> InputError:
    return InputError.at(path, None, f"not a readable .xlsx workbook ({error}): save it as .xlsx or CSV")
