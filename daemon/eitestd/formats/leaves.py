"""Where the values lie in a batch's messages, found in one compiled pass over their bytes.

A leaf is a number, a string, true, false or null where JSON or line protocol has a value. All other bytes of
a message are its shape. Messages of one shape parse alike, so only one of them has to be parsed.

Nothing is parsed here. A leaf is only checked to be a JSON token, so that msgspec can read those that are
needed. A parser would make a Python object of every key and value, and hold the GIL meanwhile.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eitestd.stats.compiled import bare_kernel

Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]

NO_SHAPE = 0
"""Of a message that has too many leaves, or one that is not plain."""
NULL, NUMBER, STRING, SWITCH, _ODD = range(5)

_MOST_LEAVES = 500
_LONGEST_NUMBER = 40
_LONGEST_INTEGER_FIELD = 18
_QUOTE, _BACKSLASH, _SPACE, _EQUALS, _COLON, _COMMA, _MINUS, _PLUS, _POINT = b'"\\ =:,-+.'
_ZERO, _NINE, _A, _D, _E, _F, _I, _U = b"09adefiu"
_LOWER_CASE = 32
_NULL, _TRUE, _FALSE, _ESCAPES = (tuple(word) for word in (b"null", b"true", b"false", b'"\\/bfnrt'))


class Leaves:
    def __init__(self, bodies: Sequence[Any], is_json: bool) -> None:
        self.bodies: Sequence[bytes] = bodies if all(bodies) else [body or b"" for body in bodies]
        if not _is_utf8(data := b"".join(self.bodies)):
            self.bodies = [body if _is_utf8(body) else b"" for body in self.bodies]
            data = b"".join(self.bodies)
        self._data, count = np.frombuffer(data, np.uint8), len(bodies)
        self._ends = np.fromiter(map(len, self.bodies), np.int64, count).cumsum()
        self.shapes, self.firsts = np.empty(count, np.int64), np.empty(count + 1, np.int64)
        """A hash of each message's shape, and the place of its first leaf. That one is always a null."""
        self._spans = np.empty((min(len(data) // 2, count * _MOST_LEAVES) + 2 * count, 3), np.int64)
        _scan(self._data, self._ends, is_json, self.shapes, self.firsts, self._spans)
        self.kinds: Ints = self._spans[:, 2]

    def hashed_with(self, chosen: bytes) -> Ints:
        """Each message's shape with some of its leaves. `chosen` has their 16-bit numbers, and then a 0."""
        hashes = self.shapes.copy()
        _mix_leaves(self._data, self._spans, self.firsts, np.frombuffer(chosen, np.uint16), hashes)
        return hashes

    def as_list(self, places: Ints) -> memoryview:
        """The JSON of a list of these leaves."""
        text = np.empty(_gather(self._data, self._spans, places, np.empty(0, np.uint8)) + 2, np.uint8)
        size = _gather(self._data, self._spans, places, text[1:])
        text[0], text[max(size, 1)] = b"[]"
        return text[: max(size, 1) + 1].data

    def numbered(self, message: int, first_number: int) -> bytes:
        """A message with rising numbers in place of its leaves."""
        body, spans = self.bodies[message], self._spans[self.firsts[message] + 1 : self.firsts[message + 1]]
        cuts = [0, *(spans[:, :2].ravel() - (self._ends[message] - len(body))).tolist()]
        parts = (body[cuts[2 * i] : cuts[2 * i + 1]] + b"%d" % (first_number + i) for i in range(len(spans)))
        return b"".join([*parts, body[cuts[-1] :]])


def _is_utf8(text: bytes) -> bool:
    return text.isascii() or "\ufffd" not in text.decode(errors="replace")


@bare_kernel
def _scan(data: Bytes, ends: Ints, is_json: bool, shapes: Ints, firsts: Ints, spans: Ints) -> None:
    start = count = 0
    for message in range(len(ends)):
        end, firsts[message], spans[count, 2] = ends[message], count, NULL
        at, shape, spaces, may_be_leaf = start, np.uint64(1), 0, is_json
        count += 1
        most = min(count + _MOST_LEAVES, count + (end - start) // 2 + 1)
        while at < end:
            byte = data[at]
            stop, kind = _token(data, at, end, is_json) if may_be_leaf else (at, NULL)
            if kind == _ODD or (stop > at and count == most):
                break
            if stop > at and not (is_json and _is_key(data, stop, end)):
                spans[count, 0], spans[count, 1], spans[count, 2] = at, stop, kind
                count += 1
                # In line protocol, what may follow a value depends on its kind and sign.
                shape = _mixed(shape, 256 if is_json else 256 + _class_of(data, at, stop, kind))
                may_be_leaf = is_json
            else:
                stop = max(stop, min(at + 1 + (byte == _BACKSLASH), end))
                for i in range(at, stop):
                    shape = _mixed(shape, data[i])
                spaces += byte == _SPACE
                may_be_leaf = is_json or (byte == _EQUALS and spaces == 1) or (byte == _SPACE and spaces == 2)
            at = stop
        shapes[message], start = shape if at == end else np.uint64(NO_SHAPE), end
    firsts[len(ends)] = count


@bare_kernel
def _token(data: Bytes, at: int, end: int, is_json: bool) -> tuple[int, int]:
    """Where the token that begins here stops, and its kind. It stops at once if none begins."""
    if data[at] == _QUOTE:
        stop = at + 1
        while stop < end and data[stop] != _QUOTE:
            if data[stop] < _SPACE or (
                data[stop] == _BACKSLASH and not (is_json and _is_escape(data, stop, end))
            ):
                return stop, _ODD
            stop += 2 if data[stop] == _BACKSLASH else 1
        return stop + 1, STRING if stop < end else _ODD
    if data[at] == _MINUS or _ZERO <= data[at] <= _NINE:
        first = at + (data[at] == _MINUS)
        stop = _after_digits(data, first, end)
        is_odd = stop == first or (data[first] == _ZERO and stop > first + 1)
        if stop < end and data[stop] == _POINT:
            first, stop = stop + 1, _after_digits(data, stop + 1, end)
            is_odd |= stop == first
        if stop + 1 < end and data[stop] | _LOWER_CASE == _E:
            first = stop + 1 + (data[stop + 1] == _MINUS or data[stop + 1] == _PLUS)
            stop = _after_digits(data, first, end)
            is_odd |= not first < stop <= first + 2
        is_integer_field = stop < end and (data[stop] == _I or data[stop] == _U)
        is_odd |= stop - at > (_LONGEST_INTEGER_FIELD if is_integer_field else _LONGEST_NUMBER)
        return stop, _ODD if is_odd else NUMBER
    if _is_word(data, at, end, _TRUE) or _is_word(data, at, end, _FALSE):
        return at + len(_TRUE) + (data[at] == _F), SWITCH
    return at + len(_NULL) * (is_json and _is_word(data, at, end, _NULL)), NULL


@bare_kernel
def _after_digits(data: Bytes, at: int, end: int) -> int:
    while at < end and _ZERO <= data[at] <= _NINE:
        at += 1
    return at


@bare_kernel
def _is_word(data: Bytes, at: int, end: int, word: tuple[int, ...]) -> bool:
    same = 0
    while same < len(word) and at + same < end and data[at + same] == word[same]:
        same += 1
    return same == len(word)


@bare_kernel
def _is_escape(data: Bytes, at: int, end: int) -> bool:
    """Not one that may be half of a surrogate pair."""
    if at + 6 < end and data[at + 1] == _U:
        digits = 0
        for i in range(at + 2, at + 6):
            digits += _ZERO <= data[i] <= _NINE or _A <= data[i] | _LOWER_CASE <= _F
        return digits == 4 and data[at + 2] | _LOWER_CASE != _D
    return at + 1 < end and data[at + 1] in _ESCAPES


@bare_kernel
def _is_key(data: Bytes, at: int, end: int) -> bool:
    while at < end and data[at] <= _SPACE:
        at += 1
    return bool(at < end and data[at] == _COLON)


@bare_kernel
def _class_of(data: Bytes, at: int, stop: int, kind: int) -> int:
    is_negative = data[at] == _MINUS
    return int(4 * kind + 2 * is_negative + (_after_digits(data, at + is_negative, stop) == stop))


@bare_kernel
def _mixed(hash_: np.uint64, number: int) -> np.uint64:
    hash_ = (hash_ ^ np.uint64(number)) * np.uint64(0x9E3779B97F4A7C15)
    return hash_ ^ hash_ >> np.uint64(32)


@bare_kernel
def _mix_leaves(data: Bytes, spans: Ints, firsts: Ints, chosen: NDArray[np.uint16], hashes: Ints) -> None:
    message = 0
    for leaf in chosen:
        if leaf:
            hash_, place = _mixed(np.uint64(hashes[message]), 256), firsts[message] + leaf
            for i in range(spans[place, 0], spans[place, 1] if place < firsts[message + 1] else 0):
                hash_ = _mixed(hash_, data[i])
            hashes[message] = hash_
        message += leaf == 0


@bare_kernel
def _gather(data: Bytes, spans: Ints, places: Ints, out: Bytes) -> int:
    """Write each leaf and a comma, unless `out` is empty. Returns the size."""
    size = 0
    for place in places:
        start, stop = spans[place, 0], spans[place, 1]
        if len(out):
            for i in range(stop - start):
                out[size + i] = data[start + i]
            out[size + stop - start] = _COMMA
        size += stop - start + 1
    return size
