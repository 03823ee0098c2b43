"""The few calls of libbpf that the data plane makes. Each raises `OSError`."""

import ctypes
import os
from collections.abc import Callable
from ctypes import c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from functools import cache
from typing import Any

from wiresift.offload.switch.plane import PlaneError

Sample = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t)
"""A ring buffer's callback."""

_P = c_void_p
# The result, and then the arguments.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "bpf_object__open_mem": (_P, c_char_p, c_size_t, _P),
    "bpf_object__load": (c_int, _P),
    "bpf_object__close": (None, _P),
    "bpf_object__find_program_by_name": (_P, _P, c_char_p),
    "bpf_object__find_map_fd_by_name": (c_int, _P, c_char_p),
    "bpf_program__set_log_buf": (c_int, _P, c_char_p, c_size_t),
    "bpf_program__fd": (c_int, _P),
    "bpf_map_update_elem": (c_int, c_int, c_char_p, c_char_p, c_uint64),
    "bpf_map_delete_elem": (c_int, c_int, c_char_p),
    "bpf_map_lookup_elem": (c_int, c_int, c_char_p, _P),
    "bpf_link_create": (c_int, c_int, c_int, c_int, _P),
    "bpf_link_update": (c_int, c_int, c_int, _P),
    "bpf_prog_test_run_opts": (c_int, c_int, _P),
    "libbpf_num_possible_cpus": (c_int,),
    "ring_buffer__new": (_P, c_int, Sample, _P, _P),
    "ring_buffer__consume": (c_int, _P),
    "ring_buffer__free": (None, _P),
}


class RunOptions(ctypes.Structure):
    """The start of `bpf_test_run_opts`."""

    _fields_ = (("size", c_size_t), ("data", c_char_p), ("out", _P), ("data_size", c_uint32))


@cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libbpf.so.1", use_errno=True)
    except OSError:
        raise PlaneError("the eBPF switch needs libbpf 1: install libbpf1, or libbpf") from None
    library.libbpf_set_print(None)
    return library


@cache
def _function(name: str) -> Callable[..., int | None]:
    function = _library()[name]
    function.restype, *arguments = _SIGNATURES[name]
    function.argtypes = arguments
    return function


def call(name: str, *arguments: object) -> int:
    result = _function(name)(*arguments)
    failed = result is None if _SIGNATURES[name][0] is _P else (result or 0) < 0
    if failed:
        raise OSError(number := ctypes.get_errno(), os.strerror(number))
    return result or 0
