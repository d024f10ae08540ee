"""A file's bytes: out of their compression, and into UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable

import cramjam

from eitestd.files.data_file import DataFile, quoted
from eitestd.model.encoding import marked_encoding

_SPREADSHEET = "is a spreadsheet; save it as CSV"
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\xfd7zXZ\x00": lzma.decompress,
    b"BZh[1-9]1AY": bz2.decompress,
    b"\\(\xb5/\xfd": lambda content: bytes(cramjam.zstd.decompress(content)),
}
_DAMAGE = (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error, cramjam.DecompressionError)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_LONGEST_WESTERN_RUN = 2
"""Western text has an accent here and there. Longer runs of such bytes are another script."""


def unpack(file: DataFile) -> bytes:
    """The content, decompressed by what it is and not by its name."""
    try:
        content = file.load()
    except OSError as error:
        raise file.error(f"cannot be read: {error.strerror}") from None
    if content.startswith(_OLD_EXCEL_MAGIC):
        raise file.error(_SPREADSHEET)
    if content.startswith(b"PK\x03\x04"):
        return _only_member(file, content)
    for magic, decompress in _DECOMPRESSORS.items():
        if re.match(magic, content):
            try:
                return decompress(content)
            except _DAMAGE:
                raise file.error("is compressed, but damaged or cut short; copy it again") from None
    return content


def to_utf8(file: DataFile, content: bytes) -> bytes:
    """The text in UTF-8, with no byte-order marks and with \\n for every kind of line end."""
    encoding = marked_encoding(content) or file.options.encoding
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except UnicodeError:
            raise file.error(f"is not {encoding} text throughout; save it as UTF-8") from None
    elif b"\0\0" in content[:1_024]:
        raise file.error("is not text; give CSV, TSV, JSON lines or Parquet")
    elif not content.isascii():
        content = _mend_utf8(file, content.decode(errors="surrogateescape")).encode()
    return content.replace(codecs.BOM_UTF8, b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _mend_utf8(file: DataFile, text: str) -> str:
    """Read what is not UTF-8 as Windows-1252, and say so. Only names and texts depend on it."""

    def western(run: re.Match[str]) -> str:
        try:
            if len(run[0]) <= _LONGEST_WESTERN_RUN:
                return run[0].encode(errors="surrogateescape").decode("cp1252")
        except UnicodeDecodeError:
            pass
        line = text.count("\n", 0, run.start()) + 1
        raise file.error("is not UTF-8; name its encoding, as in --encoding cp1251", line)

    first = _NOT_UTF8.search(text)
    if first is None:
        return text
    mended = _NOT_UTF8.sub(western, text)
    example = quoted(western(first))
    remark = f"is not UTF-8, and was read as Windows-1252 ({example}); --encoding names another"
    file.note(remark, text.count("\n", 0, first.start()) + 1)
    return mended


def _only_member(file: DataFile, content: bytes) -> bytes:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if len(names) == 1:
            return archive.read(names[0])
    except (*_DAMAGE, zipfile.BadZipFile, RuntimeError):
        raise file.error("is a zip archive that cannot be opened; unpack it first") from None
    is_spreadsheet = "[Content_Types].xml" in names or "mimetype" in names
    raise file.error(_SPREADSHEET if is_spreadsheet else f"holds {len(names)} files; unpack it first")
