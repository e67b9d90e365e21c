"""What a row is, and what it is given to work with."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import system
from volumes import MEMBERS, Btrfs, Ccodefs, Mergerfs, Volume, ZfsFuse

OURS = "ccodefs"
PEERS = (OURS, "btrfs", "zfs-fuse", "mergerfs")
FLASH = ("ext4", "tmpfs")
HDD = "hdd"
HOSTS = (*FLASH, HDD)

# Pairs of a metric and a value. A metric may come several times; its median counts.
Figures = Iterable[tuple[str, float]]


@dataclass(frozen=True)
class Settings:
    build: Path
    rounds: int
    size: int  # bytes
    seconds: float
    files: int
    tree: Path
    options: str
    warm: bool
    trace: Path | None


class Rig(ExitStack):
    """One round on one host. Leaving it destroys all that was made through it."""

    def __init__(self, settings: Settings, host: Path, memory: Path) -> None:
        super().__init__()
        self.settings = settings
        self.host = host
        self.memory = memory
        self.volumes: dict[str, Volume] = {}

    def new_directory(self, parent: Path) -> Path:
        path = Path(tempfile.mkdtemp(dir=parent))
        self.callback(system.remove_tree, path)
        return path

    def volume(self, peer: str) -> Volume:
        """The peer's volume, made on first use."""
        if peer == OURS:
            return self.ours()
        if peer not in self.volumes:
            kinds: dict[str, Callable[[Path], Volume]]
            kinds = {"btrfs": Btrfs, "zfs-fuse": ZfsFuse, "mergerfs": Mergerfs}
            self.adopt(peer, kinds[peer](self.new_directory(self.host)))
        return self.volumes[peer]

    def ours(self, members: Sequence[Path] = ()) -> Ccodefs:
        if OURS not in self.volumes:
            home = self.new_directory(self.host)
            members = members or [home / f"d{member}" for member in range(MEMBERS)]
            program = self.settings.build / "ccodefs"
            self.adopt(OURS, Ccodefs(home, program, self.settings.options, members))
        volume = self.volumes[OURS]
        assert isinstance(volume, Ccodefs)
        return volume

    def adopt(self, peer: str, volume: Volume) -> None:
        self.callback(volume.destroy)
        volume.create()
        self.volumes[peer] = volume

    def forget(self) -> None:
        system.sync_file_system(self.host)
        if not self.settings.warm:
            system.drop_caches()

    def ready_memory(self) -> None:
        """Enough for the big file in the volume's cache, and with its parity in the host's."""
        system.touch_free_memory(4 * self.settings.size)

    def chill(self, volume: Volume) -> None:
        """Empties the volume's caches and its host's."""
        volume.remount()
        self.forget()


@dataclass(frozen=True)
class Row:
    name: str
    measure: Callable[[Rig, str], Figures]
    peers: Sequence[str] = (OURS,)
    baseline: str = ""  # another row that its target refers to


@dataclass(frozen=True)
class Section:
    name: str
    rows: Sequence[Row]
    host: str = ""  # the only one that it runs on, whichever are asked for
    shares_volumes: bool = False  # between the rows of a round
    repeats_itself: bool = False  # so one round is enough
