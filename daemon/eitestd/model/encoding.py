"""The text encoding of a user's file, as far as the file itself tells."""

import codecs

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(content: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes that only UTF-16 puts in text."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:512]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
