"""An event loop on virtual time, and processes on it that can be paused and killed."""

import asyncio
import contextvars
import heapq
import itertools
import sys
from collections import deque

MAX_STEPS = 2_000_000
_OWNER = contextvars.ContextVar("owner", default=None)


class UnreachableError(Exception):
    pass


class _Handle:
    __slots__ = ("arguments", "callback", "context")

    def __init__(self, callback, arguments, context):
        self.callback, self.arguments = callback, arguments
        self.context = contextvars.copy_context() if context is None else context

    def cancel(self):
        self.callback = None


class VirtualLoop(asyncio.AbstractEventLoop):
    """Time moves only when nothing is ready. A fault in any callback or task ends the run."""

    def __init__(self, rng):
        self._rng = rng
        self._now = 1000.0
        self._ready, self._timers = deque(), []
        self._order = itertools.count()
        self._tasks = {}
        self._fault = None

    def time(self):
        return self._now

    def get_debug(self):
        return False

    def call_exception_handler(self, context):
        self._fault = self._fault or context.get("exception") or AssertionError(context)

    def call_soon(self, callback, *arguments, context=None):
        self._ready.append(handle := _Handle(callback, arguments, context))
        return handle

    def call_later(self, delay, callback, *arguments, context=None):
        return self.call_at(self._now + delay, callback, *arguments, context=context)

    def call_at(self, when, callback, *arguments, context=None):
        handle = _Handle(callback, arguments, context)
        heapq.heappush(self._timers, (when, next(self._order), handle))
        return handle

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coroutine, *, context=None, **_):
        task = asyncio.Task(coroutine, loop=self, context=context)
        self._tasks[task] = _OWNER.get() if context is None else context.get(_OWNER)
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task):
        del self._tasks[task]
        # Not only an `Exception`: pytest's timeout would end one task, and pass for a hang.
        if not task.cancelled() and (error := task.exception()):
            # A refusal is for whoever awaits the task.
            self._fault = self._fault or (None if hasattr(error, "code") else error)

    def run_in_executor(self, executor, function, *arguments):
        """A thread's work happens at some moment while its caller waits."""
        future = self.create_future()

        def work():
            if not future.done():
                future.set_result(function(*arguments))

        self.call_later(self._rng.expovariate(200), work)
        return future

    def tasks_of(self, process):
        return [task for task, owner in self._tasks.items() if owner is process]

    def resume(self, handles):
        self._ready.extend(handles)

    def run(self, coroutine):
        asyncio._set_running_loop(self)
        try:
            main = self.create_task(coroutine)
            self._run_until(main.done)
            return main.result()
        finally:
            # An interruption may have struck the loop itself, and then some task would never end.
            if isinstance(sys.exception(), Exception | None):
                self._unwind()
            asyncio._set_running_loop(None)

    def _run_until(self, finished):
        ready, timers = self._ready, self._timers
        for _ in range(MAX_STEPS):
            if self._fault:
                raise self._fault
            if ready:
                handle = ready.popleft()
            elif finished():
                return
            else:
                when, _, handle = heapq.heappop(timers)
                self._now = max(self._now, when)
            if handle.callback is not None:
                owner = handle.context.get(_OWNER)
                if owner is not None and owner.frozen is not None:
                    owner.frozen.append(handle)
                else:
                    handle.context.run(handle.callback, *handle.arguments)
        raise AssertionError("something spins")

    def _unwind(self):
        for owner in set(self._tasks.values()) - {None}:
            owner.resume()
        while self._tasks:
            for task in list(self._tasks):
                task.cancel()
            while self._ready:
                if (handle := self._ready.popleft()).callback is not None:
                    handle.context.run(handle.callback, *handle.arguments)


class Process:
    """One life of a program. Whatever its tasks and callbacks start belongs to it too."""

    def __init__(self):
        self.loop = asyncio.get_running_loop()
        self.alive = True
        self.frozen = None
        self._context = contextvars.Context()
        self._context.run(_OWNER.set, self)

    def spawn(self, coroutine):
        return self.loop.create_task(coroutine, context=self._context.copy())

    def later(self, delay, callback, *arguments):
        def if_alive():
            if self.alive:
                callback(*arguments)

        self.loop.call_later(delay, if_alive, context=self._context)

    def pause(self):
        self.frozen = self.frozen or []

    def resume(self):
        self.loop.resume(self.frozen or ())
        self.frozen = None

    def kill(self):
        self.alive = False
        self.resume()
        for task in self.loop.tasks_of(self):
            task.cancel()

    async def call(self, rng, timeout_s, function, *arguments):
        """Runs `function` in this process for another one, as a request over TCP would."""
        await asyncio.sleep(rng.expovariate(1000))
        if not self.alive:
            raise UnreachableError("it is not running")
        task = self.spawn(function(*arguments))
        await asyncio.wait([task], timeout=timeout_s)
        await asyncio.sleep(rng.expovariate(1000))
        if not task.done() or task.cancelled():
            raise UnreachableError("no answer")
        return task.result()
