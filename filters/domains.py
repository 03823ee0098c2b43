"""The keys that a field can really have.

Keys are sparse among byte strings: nothing lies between `false` and `true`, nor between partitions
3 and 4. Moving each bound up to a real key gives `@partition > 3` and `@partition >= 4` one form.
"""

import math

from wiresift.filters import addresses, keys
from wiresift.filters.fields import Field, Source

_INTEGERS = {Source.PARTITION: range(2**31), Source.TIMESTAMP: range(-(2**63), 2**63)}
_LEAST_NUMBER = keys.number(-math.inf)


def least(field: Field, bound: bytes) -> bytes:
    """The field's least key that is not below `bound`, or `keys.END` if there is none.

    A bound among the numbers must be a key, or `keys.after` one.
    """
    if bound >= keys.END:
        return keys.END
    if field.address:
        return addresses.least(bound)
    if field.is_integer:
        return _least_integer(_INTEGERS[field.source], bound)
    if bound >= keys.STRING:
        return bound
    if bound <= keys.NULL:
        return keys.NULL
    if field.is_text:
        return keys.STRING
    if bound <= keys.COMPOUND:
        return bound if len(bound) == 1 else bytes([bound[0] + 1])
    if bound <= _LEAST_NUMBER:
        return _LEAST_NUMBER
    return _next_number(keys.value_of(bound)) if bound.endswith(b"\x00") else bound


def _least_integer(values: range, bound: bytes) -> bytes:
    if bound <= keys.number(values[0]):
        return keys.number(values[0])
    if bound > keys.number(values[-1]):
        return keys.END
    value = keys.value_of(bound)
    return keys.number(math.floor(value) + 1 if bound.endswith(b"\x00") else math.ceil(value))


def _next_number(value: int | float) -> bytes:
    if value == math.inf:
        return keys.STRING
    # Beyond 2^53 the integers are closer together than the doubles.
    if isinstance(value, int) and abs(value) >= 2**53:
        return keys.number(value + 1)
    return keys.number(math.nextafter(value, math.inf))
