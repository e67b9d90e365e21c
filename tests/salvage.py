#!/usr/bin/env python3
"""Makes many small files, destroys stripes of metadata, and judges what is saved."""
import collections
import glob
import os
import struct
import sys

CELL = 4096
META = "meta/000/000000"


def name_of(number):
    return f"dir{number % 7}/sub{number % 5}/file{number * 7919 % 100003}"


def contents_of(number):
    return b"<%d>" % number * (1 + number * 31 % 900)


def fill(top, first, stop):
    for number in range(int(first), int(stop)):
        path = os.path.join(top, name_of(number))
        if number < 35:
            os.makedirs(os.path.dirname(path))
        with open(path, "wb") as file:
            file.write(contents_of(number))


def delete(top, first, stop):
    for number in range(int(first), int(stop)):
        os.unlink(os.path.join(top, name_of(number)))


def overwrite(backend, offset, cells):
    with open(f"d{backend}/{META}", "r+b") as file:
        os.pwrite(file.fileno(), os.urandom(cells * CELL), offset)


def destroy(stripe, *columns):
    """Overwrites columns of a stripe of metadata over all of d0, d1, ...; see docs/format.md.

    Of a database in three copies, it overwrites each copy of the pages that those would hold.
    """
    length = len(glob.glob("d[0-9]"))
    per_column = length // 2 - 1
    with open(f"d0/{META}", "rb") as file:
        slots = [file.read(CELL) for _ in range(2)]
        header = next(slot for slot in slots if slot.startswith(b"CCODESEG"))
        width, region_stripes, regions = struct.unpack_from("<BII", header, 53)
        stripes = region_stripes * regions
        parity = 3 * CELL + -(-8 * stripes * (width // 2) // CELL) * CELL
        data = parity if width == 3 else parity + stripes * CELL
        pages = int.from_bytes(os.pread(file.fileno(), 4, data + 28), "big")
    last = (pages - 1) // (length * per_column)
    stripe = int({"middle": last // 2, "last": last}.get(stripe, stripe))
    for column in map(int, columns):
        if width == 3:
            for copy in range(3):
                overwrite(copy, data + (stripe * length + column) * per_column * CELL, per_column)
        else:
            overwrite(column, parity + stripe * CELL, 1)
            overwrite(column, data + stripe * per_column * CELL, per_column)


def judge(top, count, report):
    """Prints how many files are whole. Fails for one that is wrong, or amiss and not reported."""
    expected = {name_of(number): contents_of(number) for number in range(int(count))}
    with open(report, encoding="utf-8") as file:
        told = file.read()
    named = {line.removeprefix("ccodefs: ").split(": ")[0][1:] for line in told.splitlines()}
    in_place, elsewhere = set(), collections.Counter()
    for folder, _, names in os.walk(top):
        for name in names:
            path = os.path.relpath(os.path.join(folder, name), top)
            with open(os.path.join(top, path), "rb") as file:
                contents = file.read()
            if path.startswith("lost+found/"):
                elsewhere[contents] += 1
            else:
                assert expected.get(path) == contents, f"{path} is wrong, or was deleted"
                in_place.add(path)
    amiss = expected.keys() - in_place
    untold = [path for path in amiss - named if not elsewhere[expected[path]]]
    assert len(untold) <= told.count("/lost+found/") or "no trace" in told, f"not told: {untold}"
    print(len(in_place) + sum(elsewhere[expected[path]] > 0 for path in amiss))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
