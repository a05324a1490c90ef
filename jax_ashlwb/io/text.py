"""Bytes to text, and text to numbers, as people really save them."""

import codecs
import contextlib
import gzip
import itertools
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

# Takes what a reader wants the user to know about a file that it could read.
Notify = Callable[[str], None]

# Ten million points as text fit; beyond that, build the sets from arrays.
SIZE_LIMIT = 512 << 20
# No set has more coordinates, and none that a file describes in a few bytes may take more memory.
ENTRY_LIMIT = 100_000_000
# Exact arithmetic writes long fractions, but not this long.
DIGIT_LIMIT = 4000
# Bytes read at a time: enough to hide Python's cost for each, and small beside any large table.
CHUNK = 1 << 18

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_TYPOGRAPHY = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # comes along when Markdown is copied
_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_FRACTION = re.compile(r"([+-]?[0-9]+)/([0-9]+)")


def extension(path: Path) -> str:
    """The file's kind, in lower case and without a dot. `.gz` may follow it."""
    return Path(path.name.lower().removesuffix(".gz")).suffix.lstrip(".")


@contextlib.contextmanager
def naming(place: object) -> Iterator[None]:
    """Put the file, or the place in it, in front of the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error


def read_chunks(path: Path) -> Iterator[bytes]:
    """The file's bytes, a few at a time. A name that ends in .gz is unpacked."""
    too_large = f"the file is over the limit of {SIZE_LIMIT >> 20} MiB; build the set from arrays"
    if path.stat().st_size > SIZE_LIMIT:
        raise ValueError(too_large)
    size = 0
    with path.open("rb") as file:
        # Browsers unpack a download and keep its name, so the content decides too.
        packed = path.suffix.lower() == ".gz" and file.peek(2).startswith(b"\x1f\x8b")
        source = gzip.GzipFile(fileobj=file) if packed else file
        try:
            while chunk := source.read(CHUNK):
                size += len(chunk)  # a pipe or an archive reports no size
                if size > SIZE_LIMIT:
                    raise ValueError(too_large)
                yield chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"the archive is damaged ({error}); pack it again") from error
    if not size:
        raise ValueError("the file is empty; save it again")


def read_bytes(path: Path) -> bytes:
    return b"".join(read_chunks(path))


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, if they show one."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def decode(data: bytes) -> str:
    """The text with plain newlines, spaces and minus signs."""
    return "".join(decode_chunks([data]))


def decode_chunks(chunks: Iterable[bytes]) -> Iterator[str]:
    """Like `decode`, in blocks of whole lines."""
    pending: list[str] = []
    for text in _characters(chunks):
        if "\0" in text:
            raise ValueError("this is binary data, not text; check the file's extension")
        # A return at the very end may be half of a Windows line end.
        cut = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        if cut:
            yield _plain("".join([*pending, text[:cut]]))
            pending.clear()
        pending.append(text[cut:])
    yield _plain("".join(pending).rstrip("\x1a"))


def _characters(chunks: Iterable[bytes]) -> Iterator[str]:
    rest = iter(chunks)
    first = next(rest, b"")
    encoding = marked_encoding(first)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    for chunk in itertools.chain([first], rest, [b""]):
        held = decoder.getstate()[0]
        try:
            yield decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            if encoding is not None:
                raise ValueError(f"the text is not valid {encoding}; save it as UTF-8") from error
            decoder = codecs.getincrementaldecoder("latin-1")()  # code pages agree on numbers
            yield decoder.decode(held + chunk)


def _plain(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy, plain)
    return _FENCE.sub("", text) if "`" in text else text


def number(token: str) -> float | None:
    """A finite decimal or fraction; None for anything else."""
    if len(token) > DIGIT_LIMIT:
        return None
    if _DECIMAL.fullmatch(token):
        return value if math.isfinite(value := float(token)) else None
    if fraction := _FRACTION.fullmatch(token):
        try:
            return int(fraction[1]) / int(fraction[2])
        except (ZeroDivisionError, OverflowError):
            return None
    return None


def quoted(value: object) -> str:
    """A value for a message, cut short if long."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
