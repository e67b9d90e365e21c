"""What the benchmark needs of this machine, and what the report says about it."""

import os
import platform
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from system import Failure, run

# For a peer or a section: Debian's package, and a program or file that shows it is there.
NEEDS = {
    "ccodefs": ("fio", "fio"),
    "btrfs": ("btrfs-progs", "mkfs.btrfs"),
    "zfs-fuse": ("zfs-fuse", "zfs-fuse"),
    "mergerfs": ("mergerfs", "mergerfs"),
    "code": ("libisal-dev", "/usr/include/isa-l.h"),
}


def require_packages(users: Iterable[str]) -> None:
    needs = [NEEDS[user] for user in users if user in NEEDS]
    missing = [name for name, sign in needs if not (shutil.which(sign) or os.path.isfile(sign))]
    if missing:
        raise Failure(f"packages are missing; on Debian: apt-get install {' '.join(missing)}")


def require_ext4(path: Path) -> None:
    kind = run("findmnt", "--noheadings", "--output=FSTYPE", "--target", path).split()[-1]
    if kind != "ext4":
        raise Failure(f"{path} is on {kind}; give --scratch a directory on ext4")


def describe() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    parts = [
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}",
        f"{memory:.0f} GiB of memory",
        f"Linux {platform.release().split('-')[0]}",
        platform.freedesktop_os_release()["PRETTY_NAME"],
    ]
    for package, _ in NEEDS.values():
        with suppress(Failure, OSError):
            parts.append(run("dpkg-query", "-Wf", "${Package} ${Version}", package))
    return ", ".join(parts)
