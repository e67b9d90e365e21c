"""ccodefs and its peers behind one interface. Each lives wholly in a directory of its own."""

import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import system
from system import Failure, Process, run

MEMBERS = 6
IMAGE_SIZE = 16 << 30


def new_image(path: Path) -> Path:
    with path.open("xb") as file:
        file.truncate(IMAGE_SIZE)
    return path


class Volume(ABC):
    def __init__(self, home: Path) -> None:
        self.home = home
        self.mountpoint = home / "mnt"
        self.mountpoint.mkdir()
        self.daemon: Process | None = None

    @abstractmethod
    def create(self) -> None:
        """Makes the volume and leaves it mounted."""

    @abstractmethod
    def mount(self) -> None:
        """Returns once the file system answers."""

    def unmount(self) -> None:
        run("umount", self.mountpoint)

    def commit(self) -> None:
        """Makes a daemon store what it holds; syncfs does not reach FUSE daemons."""
        run("sync", self.mountpoint)

    def sync(self) -> None:
        system.sync_file_system(self.mountpoint)
        self.commit()
        system.sync_file_system(self.home)

    def remount(self) -> None:
        """Ends all deferred work and empties the file system's own caches."""
        self.unmount()
        self.mount()
        system.sync_file_system(self.home)

    def serve(self, *words: system.Word) -> None:
        self.daemon = Process(*words)
        self.daemon.await_ready(lambda: system.is_mounted(self.mountpoint))
        os.statvfs(self.mountpoint)

    def destroy(self) -> None:
        """Works from any state."""
        if self.daemon:
            self.daemon.kill()
        system.detach(self.mountpoint)


class Repairable(Volume):
    @abstractmethod
    def lose(self, count: int) -> None:
        """Destroys members, readies blank ones, and mounts what is left."""

    @abstractmethod
    def without(self, count: int) -> AbstractContextManager[None]:
        """Meanwhile it is mounted read-only, with so many members out of reach."""

    @abstractmethod
    def start_rebuild(self) -> Process:
        """Begins to restore some or all of what was lost."""

    def rebuild(self) -> None:
        self.start_rebuild().finish()

    @abstractmethod
    def scrub(self) -> None:
        """Verifies all data."""


class Ccodefs(Repairable):
    def __init__(self, home: Path, program: Path, options: str, members: Sequence[Path]) -> None:
        super().__init__(home)
        self.program = program
        self.options = options
        self.members = list(members)
        self.lost: list[Path] = []
        self.past_peak = 0.0

    @property
    def process(self) -> Process:
        assert self.daemon
        return self.daemon

    def create(self) -> None:
        run(self.program, "create", *self.members)
        self.mount()

    def mount(self, absent: int = 0, mode: str = "rw") -> None:
        command = (self.program, "mount", "-f", "-o", f"{mode},{self.options}")
        self.serve("prlimit", "--nofile=1024", *command, *self.members[absent:], self.mountpoint)

    def unmount(self) -> None:
        self.past_peak = max(self.past_peak, self.process.memory("VmHWM"))
        run(self.program, "unmount", self.mountpoint)
        self.process.finish()

    def take_peak_memory(self) -> float:
        """The highest resident size in MiB, over all mounts since the last call."""
        peak = max(self.past_peak, self.process.memory("VmHWM"))
        self.past_peak = 0.0
        Path(f"/proc/{self.process.child.pid}/clear_refs").write_text("5")
        return peak

    def lose(self, count: int) -> None:
        self.unmount()
        self.lost = [self.blank(member) for member in self.members[:count]]
        self.members[:count] = self.lost
        self.mount(absent=count)

    @contextmanager
    def without(self, count: int) -> Iterator[None]:
        self.unmount()
        self.mount(absent=count, mode="ro")
        yield
        self.remount()

    def blank(self, member: Path) -> Path:
        """Destroys a member, and returns where its replacement goes."""
        system.remove_tree(member)
        return member

    def new_member(self) -> Path:
        return self.home / "added"

    def start_rebuild(self) -> Process:
        return Process(self.program, "rebuild", self.mountpoint, *self.lost)

    def scrub(self) -> None:
        run(self.program, "scrub", self.mountpoint)

    def space_taken(self) -> int:
        totals = run("du", "--summarize", "--total", "--block-size=1", *self.members)
        return int(totals.split()[-2])


class Btrfs(Repairable):
    OPTIONS: Sequence[str] = ()

    def __init__(self, home: Path) -> None:
        super().__init__(home)
        self.loops: dict[int, str] = {}  # by btrfs's device id
        self.blank: list[int] = []
        self.replacing = False
        self.uuid = str(uuid.uuid4())

    def attach(self, member: int) -> None:
        image = new_image(self.home / f"image{member}")
        self.loops[member] = run("losetup", "--find", "--show", image).strip()

    @staticmethod
    def forget(loop: str) -> None:
        with suppress(Failure):
            run("btrfs", "device", "scan", "--forget", loop)

    def release(self, member: int) -> None:
        loop = self.loops.pop(member)
        self.forget(loop)
        run("losetup", "--detach", loop)
        (self.home / f"image{member}").unlink()

    def create(self) -> None:
        for member in range(1, MEMBERS + 1):
            self.attach(member)
        profiles = ("-d", "raid6", "-m", "raid1c3")
        run("mkfs.btrfs", "--quiet", "--uuid", self.uuid, *profiles, *self.loops.values())
        self.mount()

    def mount(self, mode: str = "rw") -> None:
        loops = [loop for member, loop in self.loops.items() if member not in self.blank]
        options = [f"device={loop}" for loop in loops] + (["degraded"] if self.blank else [])
        options += [mode, *self.OPTIONS]
        run("mount", "-t", "btrfs", "-o", ",".join(options), loops[0], self.mountpoint)

    def lose(self, count: int) -> None:
        self.unmount()
        self.blank = list(range(1, count + 1))
        for member in self.blank:
            self.release(member)
            self.attach(member)
        self.mount()

    @contextmanager
    def without(self, count: int) -> Iterator[None]:
        self.unmount()
        self.blank = list(range(1, count + 1))
        for member in self.blank:
            self.forget(self.loops[member])
        self.mount("ro")
        yield
        self.blank = []
        self.remount()

    def start_rebuild(self) -> Process:
        member = self.blank.pop(0)
        self.replacing = True
        command = ("btrfs", "replace", "start", "-B")
        return Process(*command, member, self.loops[member], self.mountpoint)

    def rebuild(self) -> None:
        while self.blank:
            super().rebuild()

    def scrub(self) -> None:
        run("btrfs", "scrub", "start", "-B", self.mountpoint)

    def destroy(self) -> None:
        if self.replacing and system.is_mounted(self.mountpoint):
            with suppress(Failure):
                run("btrfs", "replace", "cancel", self.mountpoint)
        super().destroy()
        for member in list(self.loops):
            self.release(member)
        Path(f"/var/lib/btrfs/scrub.status.{self.uuid}").unlink(missing_ok=True)


class ZfsFuse(Volume):
    POOL = "ccodefs-bench"

    @staticmethod
    def require_sole_use() -> None:
        """The daemon's socket and its list of pools have fixed paths, so there can be only one."""
        if Path("/dev/zfs").exists() or Path("/var/lib/zfs/zpool.cache").exists():
            raise Failure("this machine has ZFS of its own; leave zfs-fuse out with --peers")
        for name in Path("/proc").glob("[0-9]*/comm"):
            with suppress(OSError):
                if name.read_bytes() == b"zfs-fuse\n":
                    raise Failure("zfs-fuse is running; stop it, or leave it out with --peers")

    @staticmethod
    def answers() -> bool:
        with suppress(Failure):
            return bool(run("zpool", "list"))
        return False

    def create(self) -> None:
        self.require_sole_use()
        tuning = ("-m", 1024, "-a", 3600, "-e", 3600)
        self.daemon = Process("zfs-fuse", "--no-daemon", "--no-kstat-mount", *tuning)
        self.daemon.await_ready(self.answers)
        images = [new_image(self.home / f"image{member}") for member in range(MEMBERS)]
        place = ("-o", "cachefile=none", "-m", self.mountpoint)
        run("zpool", "create", *place, self.POOL, "raidz2", *images)

    def mount(self) -> None:
        run("zpool", "import", "-d", self.home, "-o", "cachefile=none", self.POOL)
        if not system.is_mounted(self.mountpoint):
            raise Failure("zfs-fuse did not mount its pool")

    def unmount(self) -> None:
        run("zpool", "export", self.POOL)

    def commit(self) -> None:
        # This version has no "zpool sync", but setting a property waits for the transaction group.
        run("zfs", "set", "bench:commit=1", self.POOL)


class Mergerfs(Volume):
    def create(self) -> None:
        for member in range(MEMBERS):
            (self.home / f"d{member}").mkdir()
        self.mount()

    def mount(self) -> None:
        branches = ":".join(str(self.home / f"d{member}") for member in range(MEMBERS))
        options = "cache.files=partial,minfreespace=1M"
        self.serve("mergerfs", "-f", "-o", options, branches, self.mountpoint)

    def unmount(self) -> None:
        super().unmount()
        assert self.daemon
        self.daemon.finish()
