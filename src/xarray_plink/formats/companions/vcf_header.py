"""The ``##`` lines of a .pvar or VCF."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

_ENTRY = re.compile(r'(\w+)=(?:"((?:[^"\\]|\\.)*)"|([^,>]*))')


@dataclass(frozen=True)
class InfoField:
    key: str
    number: str
    type: str
    description: str = field(compare=False)


@dataclass
class VcfHeader:
    contig_lengths: dict[str, int] = field(default_factory=dict)  # -1 where none is given
    filters: dict[str, str] = field(default_factory=dict)
    info: dict[str, InfoField] = field(default_factory=dict)
    chromosome_set: str | None = None


def parse_header(lines: Iterable[str]) -> VcfHeader:
    header = VcfHeader()
    for line in lines:
        if not (found := re.match(r"##(\w+)=<(.*)>", line.strip())):
            continue
        kind = found[1].upper()
        if kind == "CHRSET":
            header.chromosome_set = found[2]
        entries = {
            key.upper(): re.sub(r"\\(.)", r"\1", quoted) or bare
            for key, quoted, bare in _ENTRY.findall(found[2])
        }
        if not (name := entries.get("ID")):
            continue
        description = entries.get("DESCRIPTION", "")
        if kind == "CONTIG":
            length = entries.get("LENGTH", "")
            header.contig_lengths[name] = int(length) if re.fullmatch("[0-9]{1,18}", length) else -1
        elif kind == "FILTER":
            header.filters[name] = description
        elif kind == "INFO":
            number, type_name = entries.get("NUMBER", "."), entries.get("TYPE", "String")
            header.info[name] = InfoField(name, number, type_name.capitalize(), description)
    return header
