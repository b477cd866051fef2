"""The sections of an LP file. Their keywords are not reserved: a variable may well be called gen or end."""

import re
from dataclasses import dataclass

from pfgd_cli.model.errors import InputError

KEYWORDS = {
    "minimize": rb"min(?:imi[sz]e|imum)?",
    "maximize": rb"max(?:imi[sz]e|imum)?",
    "constraints": rb"subject[ \t]+to|such[ \t]+that|s\.t\.?|st\.?",
    "lazy constraints": rb"lazy[ \t]+constraints",
    "user cuts": rb"user[ \t]+cuts",
    "general constraints": rb"general[ \t]+constr(?:aint)?s?|gencons|g\.c\.",
    "bounds": rb"bounds?",
    "general": rb"gen(?:erals?)?|integers?",
    "binary": rb"bin(?:ary|aries)?",
    "semi-continuous": rb"semi-continuous|semis?",
    "SOS": rb"sos[12]?",
    "PWLObj": rb"pwlobj",
    "scenario": rb"scenario",
    "end": rb"end",
}
SENSES = ("minimize", "maximize")
NAME_LISTS = ("general", "binary", "semi-continuous")
UNSUPPORTED = ("user cuts", "general constraints", "SOS", "PWLObj", "scenario")
_HEADER = re.compile(
    rb"\n([ \t]*+)(?=[a-z])(?:%b)(?![^\s:])([ \t]*:)?[ \t]*"
    % b"|".join(b"(%b)" % words for words in KEYWORDS.values()),
    re.IGNORECASE,
)
_STARTS_A_LIST = re.compile(rb"(?!free\b)[\w.]", re.IGNORECASE)


@dataclass
class Section:
    name: str
    word: bytes  # the keyword as it was typed
    body: bytes
    line: int


def split_sections(data: bytes) -> list[Section]:
    """The objective and the sections after it, without comments and without the end."""
    data = re.sub(rb"\\.*", b"", b"\n" + data + b"\n")
    headers: list[tuple[str, re.Match[bytes]]] = []
    for found in _HEADER.finditer(data):
        name = next(name for name, word in zip(KEYWORDS, found.groups()[1:], strict=False) if word)
        if _is_header(name, found, [name for name, _ in headers[:2]]):
            headers.append((name, found))
    if not headers or data[: headers[0][1].start()].strip():
        line = data.count(b"\n", 0, len(data) - len(data.lstrip()))
        raise InputError("not in the CPLEX LP format, which starts with Minimize or Maximize", line=line)
    sections = []
    line = start = 0
    for (name, header), stop in zip(headers, [*(found.start() for _, found in headers[1:]), None], strict=True):
        line += data.count(b"\n", start, header.end())
        start = header.end()
        sections.append(Section(name, header[0].strip(), data[start:stop], line))
    return _before_the_end(sections, data)


def _is_header(name: str, found: re.Match[bytes], first_two: list[str]) -> bool:
    """A keyword that is taken for a name by mistake stands beside another name, which is an error."""
    if not first_two or name in SENSES:
        return not first_two and name in SENSES
    has_colon = bool(found.groups()[-1])
    if name == "constraints":
        return len(first_two) == 1 and (not has_colon or len(found[0].split()) > 1)
    rest = found.string[found.end() : found.end() + len(b"free ")]
    is_alone = rest.startswith(b"\n")
    return not has_colon and (is_alone or not found[1] and name != "end" and bool(_STARTS_A_LIST.match(rest)))


def _before_the_end(sections: list[Section], data: bytes) -> list[Section]:
    if sections[-1].name != "end":
        if data.rstrip().endswith(b";"):
            raise InputError("this is lp_solve's LP format, not CPLEX's; `lp_solve -wfmps` converts it to MPS")
        raise InputError("End is missing, so the file may be cut short", line=data.rstrip().count(b"\n"))
    if sections[-1].body.strip():
        raise InputError("there is more text after End", line=sections[-1].line)
    return sections[:-1]
