import pytest

from wiresift.filters.p4_headers import HeaderField, read_specification
from wiresift.filters.p4_tokens import SpecError

PROGRAM = """
#include <v1model.p4>
#define WIDE 64
typedef bit<32> price_t;
const bit<8> ADD = 8w0x41;
enum bit<8> Side { BUY = 66, SELL = 83 }
header order_t { bit<4> a; int<12> b; @text bit<WIDE> stock; /* } */ price_t price; Side side; }
header tail_h { bit<8> x; }
struct headers { order_t add_order; }
@pragma query_field(add_order.price, 32)
@pragma stage 3
@query_field_exact(order_t.stock)
@pragma query_counter(my_counter, 100, 1024)
control Main(inout headers hdr) { action nested() { } apply { } }
V1Switch(Main()) main;
"""


def test_a_whole_program():
    spec = read_specification(PROGRAM)
    assert list(spec.headers) == ["add_order", "tail"]
    assert list(spec.headers["add_order"].fields.values()) == [
        HeaderField("a", 0, 4),
        HeaderField("b", 4, 12, signed=True),
        HeaderField("stock", 16, 64, text=True),
        HeaderField("price", 80, 32),
        HeaderField("side", 112, 8),
    ]
    assert [(each.header, each.field.name, each.match) for each in spec.queries] == [
        ("add_order", "price", "range"),
        ("add_order", "stock", "exact"),
    ]
    assert spec.constants == {"ADD": 65, "Side.BUY": 66, "Side.SELL": 83}
    assert [pragma.name.text for pragma in spec.pragmas] == ["query_counter"]
    assert (spec.actions, spec.controls) == ([], ["Main"])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("header h { bit<7> a; }", ":1: h has 7 bits"),
        ("header h {\r\n varbit<8> a; }", ":2: varbit is not supported"),
        ("header h { bit<8> a; bit<8> a; }", "two fields called a"),
        ("header h { bit<8> a }", "expected ;"),
        ("header h { bit<8> a;", "never closed"),
        ("header h { bit<99999> a; }", "1 to 2048 bits"),
        ("haeder h { bit<8> a; }", "not haeder"),
        ("header h { bit<8> a; }\n@pragma query_field(h.b)", ":2: h has no field b; it has a"),
        ("header h { bit<8> a; } @pragma query_field(g.a)", "no header is called g"),
        ("header h { bit<8> a; } @pragma query_field(h.a, 16)", "has 8 bits, not 16"),
        ('#include "other.p4"', "cannot be included here"),
        ("#ifdef X", "run the preprocessor first"),
        ("/* a", "never ends"),
        ("header h " + "{" * 1000, "nested more than"),
    ],
)
def test_mistakes_are_named(text, problem):
    with pytest.raises(SpecError, match=problem):
        read_specification(text)
