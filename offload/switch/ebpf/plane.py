"""Loads pipelines into the kernel, and attaches them with tcx.

Nothing is pinned. The links are this process's file descriptors, so they go when it does.
"""

import asyncio
import ctypes
import errno
import os
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress

from wiresift.offload.pipeline.description import Description
from wiresift.offload.switch.ebpf import libbpf
from wiresift.offload.switch.ebpf.arena import Arena, arena_words, replica_room
from wiresift.offload.switch.ebpf.libbpf import call
from wiresift.offload.switch.ebpf.source import compile_source, key_sizes, write_source
from wiresift.offload.switch.interfaces import index_of, open_interface
from wiresift.offload.switch.plane import PORT_COUNTS, PlaneError
from wiresift.offload.topology import Switch

_TCX_INGRESS = 46
_LOG_BYTES = 1 << 20
_PACKET_IN_SECONDS = 0.005
_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13, "CAP_PERFMON": 38, "CAP_BPF": 39}
_FIRST = bytes(4)


class KernelPipeline:
    def __init__(
        self, description: Description, groups: int, indexes: Mapping[int, int], cpu: int | None
    ) -> None:
        words = arena_words(description, groups)
        code = compile_source(write_source(description, groups, words, indexes, cpu))
        self._tables, self._replica_room = description.tables, replica_room(groups)
        self._frames: list[bytes] = []
        self._sample = libbpf.Sample(self._take)
        with ExitStack() as stack:
            self._object = call("bpf_object__open_mem", code, len(code), None)
            stack.callback(call, "bpf_object__close", self._object)
            self.program = self._verified()
            maps = {8 * (1 + n): self._map(f"keys{n}") for n in key_sizes(description, groups)}
            self._arena = Arena(self._map("arena"), words, maps, self.settle)
            stack.callback(self._arena.close)
            self._ring = call("ring_buffer__new", self._map("to_cpu"), self._sample, None, None)
            stack.callback(call, "ring_buffer__free", self._ring)
            self._stack = stack.pop_all()

    def _verified(self) -> int:
        program = call("bpf_object__find_program_by_name", self._object, b"forward")
        log = ctypes.create_string_buffer(_LOG_BYTES)
        call("bpf_program__set_log_buf", program, log, _LOG_BYTES)
        try:
            call("bpf_object__load", self._object)
        except OSError as error:
            if told := log.value.decode(errors="replace").splitlines()[-4:]:
                raise PlaneError(f"the kernel refuses the pipeline: {' '.join(told)}") from error
            raise
        return call("bpf_program__fd", program)

    def _map(self, name: str) -> int:
        return call("bpf_object__find_map_fd_by_name", self._object, name.encode())

    def put(self, table: int, key: bytes, rows: bytes | None) -> bool:
        key, growth, count = struct.pack("Q", table) + key, 0, 1
        if table == len(self._tables):
            count = len(rows or b"") // 8
            if (growth := count - self._arena.size_of(key)) > self._replica_room:
                return False
        elif rows and (shape := self._tables[table].words)[1]:
            count = len(rows) // 8 // (2 * shape[1] + shape[2])
        try:
            if rows is None:
                self._arena.remove(key)
            else:
                self._arena.put(key, rows, count)
        except OSError as error:
            if error.errno not in (errno.E2BIG, errno.ENOMEM):
                raise
            return False
        self._replica_room -= growth
        return True

    def settle(self) -> None:
        # A change to a map of maps returns only when every running program has ended.
        inner = struct.pack("i", self._map("spare"))
        call("bpf_map_update_elem", self._map("barrier"), _FIRST, inner, 0)

    def port_counts(self, port: int) -> Sequence[int]:
        return self._summed("ports", port, PORT_COUNTS)

    def table_counts(self) -> Sequence[tuple[int, int]]:
        counts = self._summed("lookups", 0, 2 * len(self._tables) + 2)
        return [*zip(counts[::2], counts[1::2], strict=True)]

    def _summed(self, name: str, index: int, words: int) -> list[int]:
        """Over all CPUs."""
        values = (ctypes.c_uint64 * (words * call("libbpf_num_possible_cpus")))()
        call("bpf_map_lookup_elem", self._map(name), struct.pack("I", index), values)
        return [sum(values[n::words]) for n in range(words)]

    def packets_in(self) -> list[bytes]:
        call("ring_buffer__consume", self._ring)
        frames, self._frames = self._frames, []
        return frames

    def _take(self, _: int, start: int, size: int) -> int:
        self._frames.append(ctypes.string_at(start, size))
        return 0

    def close(self) -> None:
        self._stack.close()


class KernelPlane:
    def __init__(self, indexes: Mapping[int, int], cpu_port: int | None) -> None:
        self._indexes = indexes
        self._cpu_port = cpu_port
        self._links: list[int] = []
        self._active: KernelPipeline | None = None

    def load(self, description: Description, groups: int) -> KernelPipeline:
        try:
            return KernelPipeline(description, groups, self._indexes, self._cpu_port)
        except OSError as error:
            need = "this machine's root, not a user namespace's"
            need = need if error.errno == errno.EPERM else "Linux 6.6 or later, with eBPF"
            raise PlaneError(f"cannot load eBPF ({error.strerror}): it needs {need}") from None

    def activate(self, pipeline: KernelPipeline) -> None:
        for link in self._links:
            with suppress(OSError):  # Its interface is gone.
                call("bpf_link_update", link, pipeline.program, None)
        try:
            for index in () if self._links else self._indexes.values():
                self._links.append(
                    call("bpf_link_create", pipeline.program, index, _TCX_INGRESS, None)
                )
        except OSError as error:
            raise PlaneError(
                f"cannot attach eBPF ({error.strerror}): it needs tcx, of Linux 6.6 or later"
            ) from None
        self._active = pipeline

    def inject(self, frame: bytes) -> None:
        if self._active and self._cpu_port is not None:
            options = libbpf.RunOptions(ctypes.sizeof(libbpf.RunOptions), frame, None, len(frame))
            with suppress(OSError):  # It is too short for the kernel, or too long.
                call("bpf_prog_test_run_opts", self._active.program, ctypes.byref(options))

    async def run(self, packet_in: Callable[[bytes], None]) -> None:
        while True:
            await asyncio.sleep(3600 if self._cpu_port is None else _PACKET_IN_SECONDS)
            for frame in self._active.packets_in() if self._active else ():
                packet_in(frame)

    def close(self) -> None:
        while self._links:
            os.close(self._links.pop())


def missing_privileges() -> list[str]:
    with open("/proc/self/status", encoding="utf-8") as status:  # noqa: PTH123
        (held,) = (int(line.split()[1], 16) for line in status if line.startswith("CapEff:"))
    return [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]


@contextmanager
def kernel_plane(switch: Switch) -> Iterator[KernelPlane]:
    if missing := missing_privileges():
        raise PlaneError(f"the eBPF switch needs root: this process lacks {', '.join(missing)}")
    with ExitStack() as stack:
        for name in switch.interfaces.values():
            stack.enter_context(open_interface(name, reading=False))
        indexes = {port: index_of(name) for port, name in switch.interfaces.items()}
        stack.callback((plane := KernelPlane(indexes, switch.cpu_port)).close)
        yield plane
