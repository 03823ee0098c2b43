"""Explains a syntax error by what the parser wanted and what stood there instead."""

import re

from lark import UnexpectedInput

from wiresift.filters.errors import FilterError, excerpt

_PIECE = re.compile(r"[-+]?[\w@$][\w.:/@$-]*|[=<>!~&|]+|`[^`]+`|.", re.DOTALL)
_LONE_LITERAL = re.compile(
    r"""("[^"]*"|'[^']*'|[-+]?\d[\w.]*)\s*($|[)&|]|(and|or)\b)""", re.IGNORECASE
)
_IN_AGGREGATE = re.compile(r"\b(count|sum|avg)\s*\([^()]*$", re.IGNORECASE)
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_OPERATORS = {
    "===": "write ==",
    "!==": "write !=",
    "=>": "write >=",
    "=<": "write <=",
    "=!": "write !=",
    "eq": "write ==",
    "ne": "write !=",
    "gt": "write >",
    "ge": "write >=",
    "lt": "write <",
    "le": "write <=",
    "[": "write an index as in items[0], and an odd name as in a.`odd name`",
    ".": "write an index as in items[0], and an odd name as in a.`odd name`",
    **dict.fromkeys("+-*/%", "there is no arithmetic; put an odd field name in `backticks`"),
    **dict.fromkeys(
        ("like", "ilike", "contains", "matches", "startswith", "starts_with", "~", "=~"),
        'match the start of a string with prefix "..."',
    ),
}


def diagnose(text: str, error: UnexpectedInput) -> FilterError:
    token = getattr(error, "token", None)
    at_end = token is not None and token.type == "$END"
    at = len(text.rstrip()) if at_end else error.pos_in_stream or 0
    wanted = set(error.interactive_parser.choices())  # type: ignore[no-untyped-call]
    piece = _PIECE.match(text, at)
    found = "" if at_end or piece is None else piece[0]
    if _IN_AGGREGATE.search(_without_quotes(text[:at])):
        fix = "write count(10s), sum(price, 10s) or avg(price, 10s)"
        return FilterError(f"expected a field, a window or ), {_instead(found)}", at + 1, fix)
    if "COMPARE" in wanted and (refusal := _for_last_word(text[:at], found)):
        return refusal
    message, fix = _explain(wanted, found, text[:at], text[at:])
    return FilterError(message, at + 1, fix)


def _for_last_word(before: str, found: str) -> FilterError | None:
    """For a word that passed as a field, but was meant as a function or as SQL."""
    before = before.rstrip()
    word = re.split(r"\W", before)[-1]
    column = len(before) - len(word) + 1
    if found == "(" and word:
        fix = "test the field itself, or use count, sum or avg over a window"
        return FilterError(f"there is no function {excerpt(word)}", column, fix)
    if found and before.lstrip().lower() in ("select", "where"):
        return FilterError("a filter is not a query", column, "write only what follows where")
    return None


def _instead(found: str) -> str:
    return f"not {excerpt(found)}" if found else "but the filter ends"


def _explain(wanted: set[str], found: str, before: str, rest: str) -> tuple[str, str]:
    instead = _instead(found)
    if found and found in _CURLY_QUOTES:
        return f"{found} is a typographic quote", "use straight quotes"
    if found == "`" and rest.count("`") % 2:
        return "the field name never ends", "add the closing `"
    if rest.startswith(("--", "//", "/*", "#")) and before[-1:] in " \t\n":
        return "a filter cannot hold comments", "remove the comment"
    if "STRING" in wanted:
        return _for_literal(found, instead)
    if "FIELD" in wanted:
        return _for_term(found, instead, before, rest)
    if "COMPARE" in wanted:
        return f"expected a test, {instead}", _for_test(found, before)
    if "NULL" in wanted:
        return f"expected null, {instead}", "write is null or is not null, and use == for values"
    if "_IN" in wanted:
        fix = (
            "write is not null" if found.lower() == "null" else "use != or put not before the field"
        )
        return f"expected in, between or prefix, {instead}", fix
    if "_OPEN" in wanted:
        return f"expected (, {instead}", "write a list as in (1, 2), or a prefix as in 10.0.0.0/8"
    return _for_connective(found, instead, before)


def _for_literal(found: str, instead: str) -> tuple[str, str]:
    if found in ('"', "'"):
        return "the string never ends", f"add the closing {found}"
    if re.match(r"[-+]?[\w@$`]", found):
        fix = f'write "{excerpt(found.strip("`"))}" in quotes if you mean the text'
        if found.lower() in ("none", "nil", "undefined"):
            fix += ", or use is null"
        elif not re.match(r"[-+]?\d", found):
            fix += " (two fields cannot be compared)"
        return f"{excerpt(found)} is not a literal", fix
    fix = (
        "use in (...) for a list"
        if found in ("(", "[")
        else "add a number, a string, true or false"
    )
    return f"expected a literal, {instead}", fix


def _for_term(found: str, instead: str, before: str, rest: str) -> tuple[str, str]:
    fix = "add a test such as price > 50"
    if not found and not before.strip():
        return "the filter is empty", "write true to match every record"
    follows_test = before.rstrip().lower().endswith(("and", "or", "&&", "||"))
    if follows_test and _LONE_LITERAL.match(rest):
        fix = "repeat the field and the operator, or list the values with in (...)"
    elif follows_test and found.startswith(tuple("<>=!")):
        fix = "repeat the field, or use between LOW and HIGH"
    elif found in ('"', "'") or re.match(r"[-+]?\d", found):
        fix = "put the field first and the literal second; an odd field name goes in `backticks`"
    elif found.startswith(("$", ".")):
        fix = "start a path with the field's name, as in order.id, or put it in `backticks`"
    return f"expected a field, {instead}", fix


def _for_test(found: str, before: str) -> str:
    if fix := _OPERATORS.get(found.lower()):
        return fix
    if before.rstrip().endswith(")"):
        return "compare it with a number, as in count(10s) > 5"
    if found.lower() in ("", "and", "or", "&&", "||", ")"):
        return "a field alone is not a test, so add == true or is not null"
    if not before[-1:].isspace() and not found.startswith(tuple("=<>!")):
        return "put a field name with odd characters in `backticks`"
    return (
        "use ==, !=, <, <=, >, >=, in, between, prefix or is; a name with spaces needs `backticks`"
    )


def _without_quotes(text: str) -> str:
    return re.sub(r""""([^"\\]|\\.)*"|'([^'\\]|\\.)*'|`[^`]*`""", "0", text, flags=re.DOTALL)


def _for_connective(found: str, instead: str, before: str) -> tuple[str, str]:
    """After a whole literal or term. Only the text shows which construct is still open."""
    bare = _without_quotes(before)
    if re.search(r"\bbetween\s*[^\s&)]+\s*$", bare, re.IGNORECASE):
        return f"expected and, {instead}", "write between LOW and HIGH"
    if not found:
        return "a ( is never closed", "add )"
    if re.search(r"\bin\s*\([^()]*$", bare, re.IGNORECASE):
        return f"expected , or ), {instead}", "separate the list's values with commas"
    if found == ")":
        return "this ) closes nothing", "remove it"
    fix = "join tests with AND or OR"
    if found in ("&", "|"):
        fix = f"write {found * 2}"
    elif found in ('"', "'") and before.endswith(found):
        fix = f"write \\{found} for a quote inside a string"
    elif found == ";":
        fix = "drop the semicolon"
    elif found == ",":
        fix += ", and write numbers without commas"
    return f"expected the end of the test, {instead}", fix
