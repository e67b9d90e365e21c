"""Commands, daemons, mounts and the kernel's counters."""

import ctypes
import mmap
import os
import re
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

MIB = 1 << 20
COMMAND_TIMEOUT = 600.0
INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
PR_SET_PDEATHSIG = 1

Word = str | int | Path


class Failure(Exception):
    """Something could not be measured."""


class Process:
    """A child in a session of its own, so that Ctrl-C leaves the order of clean-up to us."""

    unfinished: ClassVar[set["Process"]] = set()

    def __init__(self, *words: Word) -> None:
        self.words = [str(word) for word in words]
        self.output = tempfile.TemporaryFile("w+", errors="replace")
        self.child = subprocess.Popen(
            self.words,
            stdin=subprocess.DEVNULL,
            stdout=self.output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        self.unfinished.add(self)

    def running(self) -> bool:
        return self.child.poll() is None

    def finish(self, timeout: float = COMMAND_TIMEOUT) -> str:
        """Waits for the end and returns the output. Raises Failure unless it succeeded."""
        try:
            if self.running():
                # Popen.wait polls when given a timeout, which would blur short timings.
                with open(os.pidfd_open(self.child.pid), "rb") as handle:
                    waiter = select.poll()
                    waiter.register(handle, select.POLLIN)
                    waiter.poll(timeout * 1000)
            status = self.child.poll()
        finally:
            self.kill()
        self.output.seek(0)
        text = self.output.read()
        if status != 0:
            why = "timed out" if status is None else f"exit status {status}"
            raise Failure(f"{' '.join(self.words)}: {why}\n{text[-2000:]}")
        return text

    def kill(self) -> None:
        if self.running():
            os.killpg(self.child.pid, signal.SIGKILL)
            with suppress(subprocess.TimeoutExpired):
                self.child.wait(5)
        self.unfinished.discard(self)

    def await_ready(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + 60
        while not ready():
            if not self.running() or time.monotonic() > deadline:
                raise Failure(f"{self.words[0]} did not start: {self.finish(0)}")
            time.sleep(0.002)

    def memory(self, field: str) -> float:
        """In MiB: VmRSS is the resident size, and VmHWM its peak."""
        for line in Path(f"/proc/{self.child.pid}/status").read_text().splitlines():
            if line.startswith(field + ":"):
                return int(line.split()[1]) / 1024
        raise Failure(f"{self.words[0]} has ended: {self.finish(0)}")


def run(*words: Word) -> str:
    return Process(*words).finish()


def outlive_a_kill() -> None:
    """Goes on in a child, which gets SIGTERM and can clean up even if we get SIGKILL."""
    child = os.fork()
    if child == 0:
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
        os.setsid()
        return
    for each in INTERRUPTS:
        signal.signal(each, lambda number, _frame: os.kill(child, number))
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    sys.exit(status if status >= 0 else 128 - status)


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def mountpoints() -> list[Path]:
    table = Path("/proc/self/mountinfo").read_bytes().splitlines()
    escape = re.compile(rb"\\([0-7]{3})")
    names = [escape.sub(lambda m: bytes([int(m[1], 8)]), line.split(b" ")[4]) for line in table]
    return [Path(os.fsdecode(name)) for name in names]


def is_mounted(path: Path) -> bool:
    """Asks the mount table, since a dead daemon's mount point cannot be examined."""
    return path in mountpoints()


def detach(path: Path) -> None:
    """Forcing aborts a FUSE connection, which frees a killed daemon that waits on itself."""
    if is_mounted(path):
        run("umount", "--force", "--lazy", "--no-canonicalize", "--internal-only", path)


def remove_tree(path: Path) -> None:
    run("rm", "-rf", "--one-file-system", path)


def sweep(top: Path) -> None:
    """Removes top, and whatever an interrupt caught half made or half destroyed in it."""
    for process in list(Process.unfinished):
        process.kill()
    loops = []
    for backing in Path("/sys/block").glob("loop*/loop/backing_file"):
        with suppress(OSError):
            if Path(os.fsdecode(backing.read_bytes())).is_relative_to(top):
                loops.append(f"/dev/{backing.parts[3]}")
    for loop in loops:
        with suppress(Failure):
            run("losetup", "--detach", loop)
    for path in reversed(mountpoints()):
        if path.is_relative_to(top):
            detach(path)
    remove_tree(top)


def sync_file_system(path: Path) -> None:
    run("sync", "--file-system", path)


def drop_caches() -> None:
    Path("/proc/sys/vm/drop_caches").write_text("3")


def touch_free_memory(size: int) -> None:
    """A hypervisor may take free memory back, and the first to use it again is much slowed."""
    pages = min(size // mmap.PAGESIZE, os.sysconf("SC_AVPHYS_PAGES") // 2)
    with mmap.mmap(-1, pages * mmap.PAGESIZE, mmap.MAP_PRIVATE) as memory:
        with suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
        memory[:: mmap.PAGESIZE] = bytes(pages)


def disk_bytes_written(path: Path) -> int | None:
    """What the whole block device under path has taken so far, if there is one."""
    device = path.stat().st_dev
    counters = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    return int(counters.read_text().split()[6]) * 512 if counters.exists() else None
