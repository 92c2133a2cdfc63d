"""Linear equations in text, read in one pass: patsy's parser overflows on long sums."""

import re
from collections.abc import Callable, Hashable, Iterator

_TOKEN = re.compile(r"\s*(?:((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|([-+*/=(),]))")
_DEEPEST = 50
#: The coefficient of each name, and under None the constant.
Form = dict[Hashable, float]
#: For a text and the position where a name starts: what it names, and where it ends.
FindName = Callable[[str, int], tuple[Hashable, int]]


class Unreadable(ValueError):
    """The text is no list of linear equations."""


def _tokens(text: str, find: FindName) -> Iterator[Form | str]:
    text, start = text.rstrip(), 0
    while start < len(text):
        if match := _TOKEN.match(text, start):
            token, start = match[2] or {None: float(match[1])}, match.end()
        else:
            while text[start].isspace():
                start += 1
            name, start = find(text, start)
            token = {name: 1.0}
        yield token


def _add(form: Form, other: Form, weight: float) -> Form:
    for name, value in other.items():
        form[name] = form.get(name, 0.0) + weight * value
    return form


class _Reader:
    def __init__(self, text: str, find: FindName) -> None:
        self.rest = list(_tokens(text, find))[::-1]

    def take(self, *signs: str) -> str | None:
        return str(self.rest.pop()) if self.rest and self.rest[-1] in signs else None

    def _atom(self, depth: int) -> Form:
        weight = 1.0
        while sign := self.take("+", "-"):
            weight *= -1 if sign == "-" else 1
        if depth < _DEEPEST and self.take("("):
            inner = self.sum(depth + 1)
            if not self.take(")"):
                raise Unreadable("a bracket is not closed")
            return _add({}, inner, weight)
        if not self.rest or isinstance(token := self.rest.pop(), str):
            raise Unreadable("a name or a number is missing")
        return _add({}, token, weight)

    def _product(self, depth: int) -> Form:
        form = self._atom(depth)
        while sign := self.take("*", "/"):
            other = self._atom(depth)
            if sign == "*" and set(form) == {None}:
                form, other = other, form
            if set(other) != {None} or (sign == "/" and not other[None]):
                raise Unreadable("it is not linear, or divides by zero")
            form = _add({}, form, other[None] if sign == "*" else 1 / other[None])
        return form

    def sum(self, depth: int = 0) -> Form:
        form = self._product(depth)
        while sign := self.take("+", "-"):
            _add(form, self._product(depth), -1 if sign == "-" else 1)
        return form


def equations(text: str, find: FindName) -> list[Form]:
    """The forms that the text sets to zero. "a = b = c" gives a - b and b - c, and "a" gives a."""
    reader, forms = _Reader(text, find), []
    while True:
        sides = [reader.sum()]
        while reader.take("="):
            sides.append(reader.sum())
        forms += [_add(dict(a), b, -1) for a, b in zip(sides, sides[1:] or [{}], strict=False)]
        if not reader.take(","):
            break
    if reader.rest:
        raise Unreadable("an operator is missing")
    if any(set(form) == {None} for form in forms):
        raise Unreadable("it names no parameter")
    return forms
