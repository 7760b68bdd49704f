"""The server's routes that the cache still lacks. Those that callers ask for compile first."""

import asyncio
import contextlib
import subprocess
from collections.abc import Callable, Iterable

from service.workers import compiler
from service.workers.cores import usable_cores

MOST_COMPILERS = 2  # Each takes as much memory as several workers.


class CompileQueue:
    def __init__(self, eager: Iterable[str], on_compiled: Callable[[], None]) -> None:
        self.compiled: set[str] = set()
        self._eager, self._on_compiled = list(eager), on_compiled
        self._asked: list[str] = []
        self._is_open = False  # Until a worker has looked, it is not known what is missing.
        self._running: dict[str, asyncio.Task[None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()  # Those that are stopping, too.

    def note_cached(self, routes: Iterable[str]) -> None:
        self.compiled.update(routes)
        self._is_open = True
        self._on_compiled()
        self._advance()

    def ask_for(self, route: str) -> None:
        if route not in self._asked:
            self._asked.append(route)
            self._advance()

    async def stop(self) -> None:
        self._is_open = False
        self._advance()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _advance(self) -> None:
        """A compiler that must give way loses only the kernel that it is working on."""
        wanted = dict.fromkeys(self._asked + self._eager) if self._is_open else {}
        missing = [route for route in wanted if route not in self.compiled]
        first = missing[: min(MOST_COMPILERS, usable_cores())] if missing else []
        for route in self._running.keys() - first:
            self._running.pop(route).cancel()
        for route in first:
            if route not in self._running:
                task = self._running[route] = asyncio.create_task(self._compile(route))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)

    async def _compile(self, route: str) -> None:
        """If this fails, the workers try for themselves, and report what goes wrong."""
        with contextlib.suppress(OSError):
            process = await asyncio.create_subprocess_exec(
                *compiler.command(route), stdin=subprocess.PIPE
            )
            try:
                await process.wait()
            finally:
                with contextlib.suppress(ProcessLookupError):
                    process.kill()
                await process.wait()
        del self._running[route]
        self.note_cached([route])
