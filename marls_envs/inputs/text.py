"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import gzip
import math
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import TooLargeError
from marls_envs.common.wording import quoted

MAX_FILE_BYTES = 1_000_000_000

_GZIP = b"\x1f\x8b"
# These are read in place, and so only if they are not packed: a zip, a NumPy array and a tar.
_NEEDS_UNPACKING = re.compile(rb"PK\x03\x04|\x93NUMPY|.{257}ustar[\0 ]", re.DOTALL)
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_CODE_FENCE = re.compile(r"\s*```[\w-]*[ \t]*\n(.*\n)```\s*", re.DOTALL)


def check_file(path: PathLike, most_bytes: int = MAX_FILE_BYTES) -> None:
    """Refuse what is missing, empty, too large or not an ordinary file."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError) as error:
        raise InputError.at(path, None, f"cannot read it: {getattr(error, 'strerror', error)}") from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise InputError.at(path, None, f"this is {kind}, not a file")
    if status.st_size == 0:
        raise InputError.at(path, None, "the file is empty")
    check_bytes(path, status.st_size, most_bytes)


def check_bytes(path: PathLike, size: int, most: int = MAX_FILE_BYTES, verb: str = "holds") -> None:
    if size > most:
        megabytes = f"{math.ceil(size / 1e5) / 10:,}".removesuffix(".0")  # rounded up, to show the excess
        raise TooLargeError(f"{path} {verb} {megabytes} MB, and the limit is {most / 1e6:,.0f} MB")


def read_bytes(path: PathLike, count: int = -1, most_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The file's first `count` bytes, which are at most 1 MB, or all of them."""
    chunks = read_chunks(path, most_bytes)
    return b"".join(chunks) if count < 0 else next(chunks, b"")[:count]


def read_chunks(path: PathLike, most_bytes: int = MAX_FILE_BYTES) -> Iterator[bytes]:
    """The file's content piece by piece, unpacked if it is gzip. The limit holds for both sizes."""
    check_file(path, most_bytes)
    size = 0
    try:
        with open(path, "rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
            while chunk := stream.read(1 << 20):
                if stream is not file and not size and _NEEDS_UNPACKING.match(chunk):
                    raise InputError.at(path, None, "this gzip holds an archive or an array: unpack it first")
                check_bytes(path, size := size + len(chunk), most_bytes, "unpacks to at least")
                yield chunk
    except (gzip.BadGzipFile, zlib.error, EOFError):
        raise InputError.at(path, None, "this gzip file is damaged or cut short") from None
    except OSError as error:
        raise InputError.at(path, None, f"cannot read it: {error.strerror}") from None


def without_gz(path: PathLike) -> Path:
    """The name that a file would have if it were unpacked."""
    return Path(path).with_suffix("") if Path(path).suffix.lower() == ".gz" else Path(path)


def peek_text(raw: bytes) -> str:
    """A file's first bytes as rough text, whatever their encoding, to tell its format by."""
    text = raw.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode(errors="replace")
    return re.sub(r"\r\n?", "\n", text)


def read_text(path: PathLike, most_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text, with LF line ends and no byte-order mark."""
    return as_text(read_bytes(path, most_bytes=most_bytes), path)


def as_text(raw: bytes, path: PathLike) -> str:
    """Decode the bytes of the file at `path`, with LF line ends and no byte-order mark."""
    text = _decode(raw, path)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    if fenced := _CODE_FENCE.fullmatch(text):
        text = "\n" * text.count("\n", 0, fenced.start(1)) + fenced[1]  # keeps the line numbers
    if not text or text.isspace():
        raise InputError.at(path, None, "the file is empty")
    return text


def _decode(raw: bytes, path: PathLike) -> str:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked_utf16(raw)
    start = raw[:4096]
    if not marked and (start.count(0) > 8 + len(start) // 8 or re.search(rb"[\x01-\x06\x0e-\x15]", start)):
        cause = "this is not a text file, nor a binary format that is read here. If it is packed, unpack it"
        raise InputError.at(path, None, cause)
    try:
        return raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if marked:
            name = marked.removesuffix("-sig").upper()
            raise InputError.at(path, line, f"this is not valid {name}: save the file again") from None
    lenient = raw[:1_000_000].decode("utf-8", "replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd") > 0:
        raise InputError.at(path, line, "the file is UTF-8, but a letter here is not: type it again")
    return _decode_code_page(raw, path, line)


def _unmarked_utf16(raw: bytes) -> str | None:
    """The kind of UTF-16, if it is that: mostly ASCII, it has a zero in every second byte."""
    even, odd = raw[0:400:2], raw[1:400:2]
    if odd.count(0) > 0.7 * len(even) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.7 * len(even) and odd and not odd.count(0):
        return "utf-16-be"
    return None


def _decode_code_page(raw: bytes, path: PathLike, line: int) -> str:
    """Guess the code page, which a file never names, and show the guess to the user."""
    foreign = [row for row in raw.splitlines() if not row.isascii()]
    encoding = guess_code_page(raw, foreign, path, line)
    warn(
        f"{path}, line {line}: not UTF-8, so read as {encoding}: {quoted(foreign[0].decode(encoding))}. "
        "If that looks wrong, save the file as UTF-8"
    )
    return raw.decode(encoding)


def guess_code_page(raw: bytes, foreign: list[bytes], path: PathLike, line: int | None) -> str:
    """The likeliest code page that can decode `raw`, judging by its `foreign` pieces."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(foreign[:200])
    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    # Accents stand alone among ASCII letters; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        guesses.insert(0, "cp1252")
    for encoding in guesses + _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            raw.decode(encoding)
            return encoding
    raise InputError.at(path, line, "the encoding is unknown: save the file as UTF-8")
