"""libccode against ISA-L, as "make bench-code" measures it."""

import csv

from rig import Figures, Rig, Row, Section
from system import run


def library(rig: Rig, _peer: str) -> Figures:
    """A metric reads WORK/LENGTH/WHERE/WHO."""
    output = run("make", "-s", "-C", rig.settings.build, "bench-code")
    table = output[output.index("work\t") :].splitlines()
    for line in csv.DictReader(table, delimiter="\t"):
        case = f"{line['work']}/{line['length']}/{line['where']}"
        yield f"{case}/ccode", float(line["ccode_gbps"])
        yield f"{case}/isa-l", float(line["peer_gbps"])
        yield f"{case}/target", float(line["target"])


CODE = Section("code", [Row("libccode", library)], host="tmpfs", repeats_itself=True)
