"""Splits P4 source into tokens, and walks over them."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from wiresift.filters.errors import excerpt

MAX_SOURCE_CHARACTERS = 2**20
MAX_INCLUDES = 64
MAX_BRACKET_DEPTH = 64

Include: TypeAlias = Callable[[str, str], tuple[str, str]]
"""Given the including file and the name in quotes, the included file and its text."""

_TOKEN = re.compile(
    r"""(?P<skip>[\s\ufeff]+|//[^\r\n]*|/\*.*?\*/)
    |(?P<directive>\#(?:\\\r?\n|[^\r\n])*)
    |(?P<token>"(?:[^"\\\r\n]|\\.)*"|'.'|[A-Za-z0-9_]+|&&&|&&|\|\||==|!=|<=|>=|<<|>>|\.\.
    |(?!/\*)[-+*/%&|^~!<>=?:;,.@(){}\[\]])""",
    re.VERBOSE | re.DOTALL,
)
_NEWLINE = re.compile(r"\r\n?|\n")
_INCLUDE = re.compile(r'#\s*include\s*"([^"]+)"')
_DEFINE = re.compile(r"#\s*define\s+([A-Za-z_]\w*)(?:\s+(.*))?", re.DOTALL)
_INTEGER = re.compile(r"(?:\d{1,4}[ws])?(?:0([xobd]))?([0-9a-f][0-9a-f_]{0,2100})", re.IGNORECASE)
_BASES = {"x": 16, "o": 8, "b": 2, "d": 10}
_CLOSERS = {"(": ")", "{": "}", "[": "]"}


class SpecError(ValueError):
    """A mistake in a specification. Its text starts with the file and the line."""


class Token(NamedTuple):
    text: str
    file: str
    line: int

    def error(self, message: str) -> SpecError:
        return SpecError(f"{self.file}:{self.line}: {message}")

    @property
    def integer(self) -> int | None:
        """Its value, if it is a number or a quoted character."""
        if re.fullmatch(r"""(['"])[ -~]\1""", self.text):
            return ord(self.text[1])
        if not (self.text[:1].isdigit() and (found := _INTEGER.fullmatch(self.text))):
            return None
        try:
            return int(found[2].replace("_", ""), _BASES[(found[1] or "d").lower()])
        except ValueError:
            return None


def tokenize(text: str, file: str, include: Include | None = None) -> list[Token]:
    """Follows `#include "..."`, once for each file, and `#define` without parameters."""
    seen, macros = {file}, dict[str, list[Token]]()

    def scan(text: str, file: str, line: int) -> Iterator[Token]:
        if len(text) > MAX_SOURCE_CHARACTERS:
            raise SpecError(f"{file}: it is longer than {MAX_SOURCE_CHARACTERS} characters")
        at = 0
        while at < len(text):
            if (found := _TOKEN.match(text, at)) is None:
                unclosed = text.startswith("/*", at)
                problem = "the comment never ends" if unclosed else f"stray {excerpt(text[at])}"
                raise Token("", file, line).error(problem)
            token = Token(found[0], file, line)
            if found.lastgroup == "directive":
                yield from directive(token)
            elif found.lastgroup == "token":
                for each in macros.get(token.text, [token]):
                    yield Token(each.text, file, line)
            at, line = found.end(), line + len(_NEWLINE.findall(found[0]))

    def directive(token: Token) -> Iterator[Token]:
        if named := _INCLUDE.match(token.text):
            if include is None or len(seen) > MAX_INCLUDES:
                raise token.error(f"{excerpt(named[1])} cannot be included here: paste its text")
            try:
                path, included = include(token.file, named[1])
            except OSError as error:
                raise token.error(f"cannot read {excerpt(named[1])}: {error.strerror}") from None
            if path not in seen:
                seen.add(path)
                yield from scan(included, path, 1)
        elif defined := _DEFINE.fullmatch(token.text):
            body = re.sub(r"\\\r?\n", " ", defined[2] or "")
            if "#" in body or len(tokens := list(scan(body, token.file, token.line))) > 16:
                raise token.error("this macro is too complex: write it out")
            macros[defined[1]] = tokens
        elif not re.match(r"#\s*(include\s*<|ifndef\b|endif\b|pragma\s+once\b)", token.text):
            raise token.error(f"{excerpt(token.text)} is not supported: run the preprocessor first")

    return list(scan(text, file, 1))


class Cursor:
    """Reads tokens in order. Past the last one it sees empty text at the place of `end`."""

    def __init__(self, tokens: Sequence[Token], end: Token) -> None:
        self._tokens = tokens
        self._end = end._replace(text="")
        self._at = 0

    def __bool__(self) -> bool:
        return self._at < len(self._tokens)

    def peek(self, ahead: int = 0) -> Token:
        at = self._at + ahead
        return self._tokens[at] if at < len(self._tokens) else self._end

    def take(self) -> Token:
        token = self.peek()
        self._at += 1
        return token

    def accept(self, *texts: str) -> bool:
        """Takes the next token if it is one of these."""
        found = self.peek().text in texts
        self._at += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(text)

    def finish(self) -> None:
        if self:
            raise self.unexpected("nothing more")

    def unexpected(self, wanted: str) -> SpecError:
        found = f"not {excerpt(self.peek().text)}" if self else "but it ends"
        return self.peek().error(f"expected {wanted}, {found}")

    def name(self) -> str:
        if not self.peek().text.isidentifier():
            raise self.unexpected("a name")
        return self.take().text

    def path(self) -> tuple[str, ...]:
        """Names joined by dots."""
        names = [self.name()]
        while self.accept("."):
            names.append(self.name())
        return tuple(names)

    def group(self, opener: str) -> "Cursor":
        """Takes a pair of brackets, and gives what is between them."""
        first = self.peek()
        self.expect(opener)
        start, closers = self._at, [_CLOSERS[opener]]
        while closers:
            if not self:
                raise first.error(f"this {opener} is never closed")
            if len(closers) > MAX_BRACKET_DEPTH:
                raise first.error(f"brackets are nested more than {MAX_BRACKET_DEPTH} deep")
            if self.peek().text in _CLOSERS.values():
                self.expect(closers.pop())
            elif (text := self.take().text) in _CLOSERS:
                closers.append(_CLOSERS[text])
        return Cursor(self._tokens[start : self._at - 1], self._tokens[self._at - 1])

    def skip_declaration(self) -> None:
        """Up to a semicolon, or to the end of a block."""
        while self and not self.accept(";"):
            if (text := self.peek().text) not in _CLOSERS:
                self.take()
                continue
            self.group(text)
            if text == "{":
                return

    def copy(self) -> "Cursor":
        return Cursor(self._tokens[self._at :], self._end)
