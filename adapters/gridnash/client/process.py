"""The executable: where it is, and a daemon that cannot outlive this process."""

import logging
import os
import shutil
import subprocess
import weakref
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO

from gridnash._errors import InputError, StartError, UnreachableError

STOP_SECONDS = 5.0
KEPT_LINES = 200

_log = logging.getLogger("gridnash.daemon")
_running: "weakref.WeakSet[subprocess.Popen[str]]" = weakref.WeakSet()


def find_binary() -> str:
    """`GRIDNASH_BINARY`, else the executable that was installed with this package, else the one on PATH."""
    if chosen := os.environ.get("GRIDNASH_BINARY"):
        if found := shutil.which(chosen):
            return os.path.abspath(found)
        raise StartError(f"GRIDNASH_BINARY is {chosen}, which is no executable file; correct or unset it")
    if found := _installed_binary() or shutil.which("gridnash"):
        return os.path.abspath(found)
    raise StartError("found no gridnash executable; install the wheel, put it on PATH, or set GRIDNASH_BINARY")


def run_command(*arguments: str) -> str:
    """What the executable prints."""
    done = subprocess.run([find_binary(), *arguments], capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        raise InputError(done.stderr.strip().removeprefix("error: ") or f"gridnash {ending(done.returncode)}")
    return done.stdout


def _installed_binary() -> str | None:
    with suppress(metadata.PackageNotFoundError):
        for file in metadata.files("gridnash") or []:
            if file.name in ("gridnash", "gridnash.exe"):
                # `pip install --target` moves the executable without correcting its record.
                moved = metadata.distribution("gridnash").locate_file(f"bin/{file.name}")
                return shutil.which(str(file.locate())) or shutil.which(str(moved))
    return None


class DaemonProcess:
    """`gridnash serve`, which ends when its standard input closes: at the latest when this process does."""

    def __init__(self, arguments: Sequence[str], timeout: float, folder: str | None = None) -> None:
        command = [find_binary(), "serve", "--exit-with-stdin", *arguments]
        try:
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
                # Ctrl-C in a notebook or shell interrupts the call, and leaves the daemon for the next.
                start_new_session=True,
            )
        except OSError as error:
            raise StartError(f"cannot run {command[0]}: {error}") from error
        _running.add(self._process)
        self.stop = weakref.finalize(self, _stop, self._process)
        self._last_lines: deque[str] = deque(maxlen=KEPT_LINES)
        self._logger = Thread(target=_relay, args=(self._process.stderr, self._last_lines), daemon=True)
        self._logger.start()
        try:
            self.endpoint = self._await_endpoint(timeout)
        except BaseException:
            self.stop()
            raise

    def check(self) -> None:
        status = self._process.poll()
        if status is not None:
            raise UnreachableError(f"the daemon {ending(status)}\n{self._last_words()}".strip())

    def _await_endpoint(self, timeout: float) -> str:
        lines: SimpleQueue[str] = SimpleQueue()
        Thread(target=_first_line, args=(self._process.stdout, lines), daemon=True).start()
        try:
            line = lines.get(timeout=timeout)
        except Empty:
            raise StartError(f"the daemon was not ready after {timeout:g} s; raise `timeout`") from None
        if not line.startswith("listening on "):
            self.stop()
            raise StartError(f"the daemon did not start\n{line}{self._last_words()}".strip())
        return line.removeprefix("listening on ").strip()

    def _last_words(self) -> str:
        self._logger.join(STOP_SECONDS)
        return "".join(self._last_lines)


def ending(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


def _first_line(stream: IO[str], lines: SimpleQueue[str]) -> None:
    with stream:
        lines.put(stream.readline())
        stream.read()


def _relay(stream: IO[str], last_lines: deque[str]) -> None:
    with stream:
        for line in stream:
            if " INFO " not in line:
                last_lines.append(line)
            _log.info("%s", line.rstrip())


def _stop(process: "subprocess.Popen[str]") -> None:
    _release(process)
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _release(process: "subprocess.Popen[str]") -> None:
    if process.stdin is not None:
        process.stdin.close()


def _release_all() -> None:
    for process in _running:
        _release(process)


# A forked child would otherwise hold the daemon's standard input open.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_all)
