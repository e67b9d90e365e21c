"""Modelled hard disks, and ccodefs and btrfs on them."""

import re
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import system
from rig import Settings
from system import Process, run
from volumes import MEMBERS, Btrfs, Ccodefs, Repairable, new_image

# In this order, since the kernel raises the read-ahead of a device that becomes rotational.
QUEUE = {"rotational": "1", "scheduler": "mq-deadline", "read_ahead_kb": "128"}
EXT4 = ("-T", "largefile", "-E", "lazy_itable_init=0,lazy_journal_init=0")


class Counts(NamedTuple):
    """As in spindle.c."""

    jumps: float
    flushes: float
    reads: float
    writes: float
    bytes_read: float
    bytes_written: float
    busy: float


class Spindle:
    """A loop device over spindle.c over an image, for as long as the stack lasts."""

    def __init__(self, stack: ExitStack, settings: Settings, image: Path) -> None:
        self.model = image.with_suffix(".model")
        self.model.mkdir()
        stack.callback(system.detach, self.model)
        trace = [str(settings.trace), image.name] if settings.trace else []
        daemon = Process(settings.build / "tests/bench/spindle", image, self.model, *trace)
        stack.callback(daemon.kill)
        daemon.await_ready(lambda: system.is_mounted(self.model))
        self.device = run("losetup", "--find", "--show", self.model / "disk").strip()
        stack.callback(run, "losetup", "--detach", self.device)
        # The settings outlast the detaching, after which the device may be someone else's.
        former = {name: self.setting(name).read_text().strip() for name in QUEUE}
        former["scheduler"] = re.sub(r".*\[(.*)\].*", r"\1", former["scheduler"])
        stack.callback(self.tune, former)
        self.tune(QUEUE)

    def setting(self, name: str) -> Path:
        return Path("/sys/block", Path(self.device).name, "queue", name)

    def tune(self, values: dict[str, str]) -> None:
        for name, value in values.items():
            self.setting(name).write_text(value)

    def counts(self) -> Counts:
        return Counts(*map(float, (self.model / "counts").read_text().split()))


class OnSpindles(Repairable):
    """A volume whose remount leaves nothing cached, without dropping the machine's caches."""

    def equip(self, settings: Settings) -> None:
        self.settings = settings
        self.stack = ExitStack()
        self.disks: list[Spindle] = []  # also those that were lost
        self.done: set[object] = set()  # the work that rows have done on it

    def next_image(self) -> Path:
        return new_image(self.home / f"disk{len(self.disks)}")

    def spin_up(self, image: Path) -> str:
        self.disks.append(Spindle(self.stack, self.settings, image))
        return self.disks[-1].device

    def counts(self) -> Counts:
        return Counts(*map(sum, zip(*(disk.counts() for disk in self.disks))))

    def destroy(self) -> None:
        with self.stack:
            super().destroy()


def mark_trace(settings: Settings, words: str) -> None:
    if settings.trace:
        with settings.trace.open("a") as trace:
            trace.write(f"# {time.monotonic():.6f} {words}\n")


def together(commands: Iterable[Iterable[system.Word]]) -> None:
    for process in [Process(*words) for words in commands]:
        process.finish()


class CcodefsOnSpindles(OnSpindles, Ccodefs):
    def __init__(self, home: Path, settings: Settings) -> None:
        super().__init__(home, settings.build / "ccodefs", settings.options, [])
        self.equip(settings)
        self.hosts: dict[Path, str] = {}  # the device of each mount point

    def new_member(self) -> Path:
        image = self.next_image()
        run("mkfs.ext4", "-q", *EXT4, image)
        host = image.with_suffix(".host")
        host.mkdir()
        self.hosts[host] = self.spin_up(image)
        self.stack.callback(system.detach, host)
        self.mount_hosts()
        return host / "backend"

    def mount_hosts(self) -> None:
        absent = self.hosts.keys() - set(system.mountpoints())
        together(("mount", "-t", "ext4", "-o", "noatime", self.hosts[one], one) for one in absent)

    def create(self) -> None:
        self.members = [self.new_member() for _ in range(MEMBERS)]
        super().create()

    def mount(self, absent: int = 0, mode: str = "rw") -> None:
        self.mount_hosts()
        super().mount(absent, mode)

    def unmount(self) -> None:
        super().unmount()
        together(("umount", host) for host in self.hosts)

    def blank(self, member: Path) -> Path:
        del self.hosts[member.parent]
        return self.new_member()


class BtrfsOnSpindles(OnSpindles, Btrfs):
    OPTIONS = ("nossd", "nodiscard")

    def __init__(self, home: Path, settings: Settings) -> None:
        super().__init__(home)
        self.equip(settings)

    def attach(self, member: int) -> None:
        self.loops[member] = self.spin_up(self.next_image())

    def release(self, member: int) -> None:
        self.forget(self.loops.pop(member))
