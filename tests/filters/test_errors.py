"""A refused filter gets the column of the mistake and the likely fix."""

import pickle

import pytest

from tests.filters.rig import refusal
from wiresift.filters.formats.choice import Choice, choose

# Each ^ stands before the character that the error must point at.
MISTAKES = [
    ("^", "is empty", "write true"),
    ("bid > ^ask", "ask is not a literal", 'write "ask" in quotes'),
    ("bid > ^`ask`", "is not a literal", "two fields cannot be compared"),
    ("größe == ^groß", "groß is not a literal", '"groß"'),
    ("a in (1, ^two)", "two is not a literal", '"two"'),
    ("a between 1 and ^b", "b is not a literal", '"b"'),
    ("a prefix ^TEST-", "TEST- is not a literal", '"TEST-"'),
    ("a > ^2024-01-01", "not a literal", '"2024-01-01"'),
    ("a > ^12:30:00", "not a literal", '"12:30:00"'),
    ("a == ^1.2.3", "not a literal", '"1.2.3"'),
    ("a == ^NaN", "not a literal", '"NaN"'),
    ("a == ^None", "not a literal", "is null"),
    ("a == ^null", "never true", "is null"),
    ("a not in (1, ^null)", "never true", "is null"),
    ('a == ^"open', "never ends", 'closing "'),
    ("a == ^\u201cx\u201d", "typographic", "straight quotes"),
    ("a == 'it'^'s'", "end of the test", "\\'"),
    ('a == "c:^\\dir"', "\\d is not an escape", "\\\\"),
    ('a == "^\\u12"', "not an escape", "four hex digits"),
    ("a > ^1e999", "out of range", "1.8e308"),
    ("a > ^0x10000000000000000", "out of range", "64 bits"),
    ("a >^", "filter ends", "add a number"),
    ("a == ^(1, 2)", "expected a literal", "in (...)"),
    ("live^", "expected a test", "== true"),
    ("live ^and a > 1", "expected a test", "== true"),
    ("a ^=== 1", "expected a test", "write =="),
    ("a ^=> 1", "expected a test", "write >="),
    ("a ^GT 1", "expected a test", "write >"),
    ('a ^like "x%"', "expected a test", "prefix"),
    ("a ^+ 1 > 2", "expected a test", "no arithmetic"),
    ("user^-id > 2", "expected a test", "`backticks`"),
    ("user ^id > 2", "expected a test", "`backticks`"),
    ("a^[-1] > 2", "expected a test", "items[0]"),
    ("a^.0 > 2", "expected a test", "items[0]"),
    ("^$.a > 2", "expected a field", "order.id"),
    ("^`a > 2", "never ends", "closing `"),
    ("^50 < price", "expected a field", "field first"),
    ("a > 1 and ^50 < price", "expected a field", "field first"),
    ("a == 1 or ^2", "expected a field", "in (...)"),
    ('(a == "x" OR ^"y") and b > 1', "expected a field", "in (...)"),
    ("a > 1 and ^< 5", "expected a field", "between"),
    ("a > 1 and^  ", "filter ends", "add a test"),
    ("^null == 1", "keyword", "`null`"),
    ("a is ^5", "expected null", "use =="),
    ("a not ^null", "expected in", "is not null"),
    ("a not ^== 5", "expected in", "!="),
    ("a in ^[1, 2]", "expected (", "(1, 2)"),
    ("a in (^)", "expected a literal", "add a number"),
    ("a in (1 ^2)", "expected , or )", "commas"),
    ("a between 1^, 2", "expected and", "LOW and HIGH"),
    ('a between 1 and ^"b"', "differ in type", "two numbers"),
    ("a > ^true", "no order", "=="),
    ("a prefix ^5", "is a string", '"5"'),
    ("(a > 1^", "never closed", "add )"),
    ("a > 1^)", "closes nothing", "remove"),
    ("a > 1\n^b > 2", "end of the test", "AND or OR"),
    ("a > 1 ^& b > 2", "end of the test", "&&"),
    ("a > 1^,000", "end of the test", "without commas"),
    ("a > 1^;", "end of the test", "semicolon"),
    ("a > 1 ^-- cheap", "comments", "remove"),
    ("^SELECT * FROM t WHERE a > 1", "not a query", "follows where"),
    ('^lower(a) == "x"', "no function lower", "field itself"),
    ("^max(a, 10s) > 1", "no function max", "count, sum or avg"),
    ("a > 1 and ^avg(price) > 60", "no window", "avg(price, 10s)"),
    ("^COUNT() > 5", "no window", "count(10s)"),
    ("^count(a, 1m) > 5", "only a window", "count(10s)"),
    ("^sum(1m) > 5", "a field and a window", "sum(price, 10s)"),
    ("^sum(1m, a) > 5", "a field and a window", "sum(price, 10s)"),
    ("count(^*) > 5", "expected a field, a window", "count(10s)"),
    ("count(10 ^s) > 5", "expected a field, a window", "count(10s)"),
    ('sum(a, ^"10s") > 5', "expected a field, a window", "sum(price, 10s)"),
    ("sum(a, 10s ^> 5", "expected a field, a window", "sum(price, 10s)"),
    ("sum(avg^(a, 1s), 10s) > 5", "expected a field", "sum(price, 10s)"),
    ("count(^10) > 5", "not a window's length", "10s"),
    ("count(^1.5s) > 5", "not a window's length", "whole number"),
    ("count(^-1s) > 5", "not a window's length", "whole number"),
    ("count(^1M) > 5", "not a window's length", "ms, s, m, h and d"),
    ("count(^0s) > 5", "out of range", "above 0"),
    ("count(^367d) > 5", "out of range", "366d"),
    ("^count(1500us) > 5", "in milliseconds", "whole"),
    ("sum(^@key, 1s) > 5", "is a string", "numbers"),
    ('count(1s) > ^"5"', "is a number", "with a number"),
    ("count(1s) == ^10.0.0.1", "is a number", "with a number"),
    ("count(1s)^", "expected a test", "compare it with a number"),
    ("a == 1 or ^count(1s) > 5", "which records", "with and"),
    ("b == 1 and not (a == 1 and ^sum(a, 1s) > 5)", "which records", "with and"),
    ("a == ^10.0.0.256", "not an IP address", "10.0.0.0/8"),
    ("a == ^010.0.0.1", "not an IP address", "in quotes"),
    ("a in ^10.0.0.0/33", "not an IP address", "10.0.0.0/8"),
    ("a in (^10.0.0.1/8)", "bits set", "write 10.0.0.0/8, or 10.0.0.1"),
    ("a == ^1::2::3", "not an IP address", "2001:db8::/32"),
    ("a == ^fe80::1%eth0", "not a literal", "in quotes"),
    ("a == ^1.2.3.4.5", "not a literal", '"1.2.3.4.5"'),
    ("a == ^10.0.0.1:80", "not a literal", '"10.0.0.1:80"'),
    ("a > ^10.0.0.0/8", "no order", "use in"),
    ("a between ::1 and ^::/0", "no order", "use in"),
    ("a between 1 and ^10.0.0.1", "differ in type", "two addresses"),
    ("a prefix ^10.0.0.1", "is a string", '"10.0.0.1"'),
    ("@partition == ^10.0.0.1", "is an integer", "a number"),
    ('^@kye == "a"', "no @kye", "write @key"),
    ("^@offset > 5", "no @offset", "@partition"),
    ('^@header == "a"', "no name", "@header.NAME"),
    ("^@value.price > 5", "no fields", "write price alone"),
    ("@key == ^5", "is a string", '"5"'),
    ("@header.retry == ^true", "is a string", '"true"'),
    ('@timestamp > ^"2024"', "is an integer", "without quotes"),
    ('a == "^\udcff"', "not UTF-8", "as UTF-8"),
    ("a == ^fal\u017fe", "not a literal", "in quotes"),
    ("a ^\u0131n (1)", "expected a test", "between"),
    ("a == ^\u0663", "not a literal", "in quotes"),
]


@pytest.mark.parametrize(
    ("marked", "message", "fix"), MISTAKES, ids=[ascii(row[0]) for row in MISTAKES]
)
def test_column_cause_and_fix(marked, message, fix):
    error = refusal(marked.replace("^", ""))
    assert error.column == marked.index("^") + 1
    assert message in error.message
    assert fix in error.fix


@pytest.mark.parametrize(
    "text", ["a == " + "x" * 30_000, "@" + "x" * 30_000 + " == 1", "a \x1b[2J", 'a == "\\\n"']
)
def test_what_an_error_quotes_is_short_and_printable(text):
    line = str(refusal(text))
    assert len(line) < 300
    assert line.isprintable()


def test_an_error_can_cross_processes():
    error = refusal("bid > ask")
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_an_unknown_format_is_refused_with_what_works_instead():
    assert choose(Choice(" JSON "), "topic", None) is None
    with pytest.raises(ValueError, match=r'"xml" is not supported; use one of json, .*@key'):
        choose(Choice("xml"), "topic", None)
