"""A DBC as people have it, cut down to what cantools needs. Lines keep their numbers."""

from __future__ import annotations

import re

# One line; or several, with quotes escaped; or several, with bare quotes.
_COMMENT = re.compile(
    r'^[ \t]*CM_ [^"\n]*"(?:[^\n]*"[ \t]*;|(?:[^"\\]|\\.)*"[ \t]*;?|'
    r'(?:(?!\n[ \t]*(?:CM_|BA_|VAL_|SIG_|SG_MUL_)).)*?"[ \t]*;)[ \t]*$',
    re.M | re.S,
)
_ID = r"(0[xX][0-9a-fA-F]+|\d+)"
_MESSAGE = re.compile(rf"BO_\s+{_ID}\s+([^\s:]+)\s*:\s*(\d+)")
_SIGNAL = re.compile(r"SG_\s+([^\s:]+)([^:]*):([^(]*)(\([^)]*\))\s*(\[[^\]]*\])?")
_OF_SIGNAL = re.compile(rf"(VAL_|SIG_VALTYPE_|SG_MUL_VAL_)\s+{_ID}\s+([^\s:]+)(.*)")
_ATTRIBUTE = re.compile(
    rf'BA_\s+"(\w+)"\s+(BO_|SG_)\s+{_ID}\s+(?:(\S+)\s+)?("[^"]*"|[-+.\deE]+)\s*(?:;|$)'
)
_CHOICE = re.compile(r'(-?\d+|0[xX][0-9a-fA-F]+)\s*("[^"\\]*")')
_FRAME_FORMAT = re.compile(r'BA_DEF_(\s+BO_|DEF_)\s+"VFrameFormat".*;')
_DEFAULT = re.compile(r'BA_DEF_DEF_\s+"(GenMsgCycleTime|GenSigStartValue)"\s+[\d.]+\s*;')
_PROTOCOL = re.compile(r'(?:^|[\r\n])[ \t]*(BA_|BA_DEF_DEF_)\s+"ProtocolType"\s+"([^"]*)"')
# Files often use these without defining them.
_DEFINED = {
    "GenMsgCycleTime": ("BO_", "INT 0 0"),
    "GenSigStartValue": ("SG_", "FLOAT 0 0"),
    "SystemMessageLongSymbol": ("BO_", "STRING"),
    "SystemSignalLongSymbol": ("SG_", "STRING"),
}
_EXTENDED = 1 << 31
_Roles = dict[str, str]
"""A message's signals, each with its mark of multiplexing: none, M, m3 or m3M."""


def tidy(text: str) -> str:
    """Cut a DBC down for cantools. A bad message or signal stays, so that its line is reported."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    lines = [line.strip() for line in text.split("\n")]
    kept = [""] * len(lines)
    signals: dict[int, _Roles] = {}
    names: _Roles | None = None
    for number, line in enumerate(lines):
        if found := _MESSAGE.match(line):
            identifier = _identifier(found[1])
            # Vector's tools park unused signals in a message that does not exist.
            is_real = identifier & ~_EXTENDED < 1 << 29
            names = signals.setdefault(identifier, {}) if is_real else None
            if is_real:
                kept[number] = f"BO_ {identifier} {_word(found[2])}: {found[3]} Vector__XXX"
        elif re.match(r"BO_\s", line):
            kept[number] = line
        elif names is not None and re.match(r"SG_\s", line):
            kept[number] = _signal(line, names)
        elif re.search(r"(?<![A-Z])BO_", line.upper()):
            # The signals of a message that was commented out must not join the one above.
            names = None
    has_formats = any(line.startswith("BA_DEF_ ") and _FRAME_FORMAT.match(line) for line in lines)
    for number, line in enumerate(lines):
        if _DEFAULT.match(line) or (has_formats and _FRAME_FORMAT.match(line)):
            kept[number] = line.partition(";")[0] + ";"
        elif not kept[number]:
            kept[number] = _about_signal(line, signals) or _attribute(line, signals, has_formats)
    kept += _unstated_multiplexing(signals, kept)
    kept += [f'BA_DEF_ {owner} "{name}" {kind};' for name, (owner, kind) in _DEFINED.items()]
    return "\n".join(kept)


def protocol_type(text: str) -> str:
    """What the file says that its bus speaks, such as "J1939"."""
    stated = dict(_PROTOCOL.findall(text))
    return str(stated.get("BA_", stated.get("BA_DEF_DEF_", "")))


def _number(text: str) -> int:
    return int(text, 16 if text[:2].lower() == "0x" else 10)


def _identifier(text: str) -> int:
    identifier = _number(text)
    return identifier | _EXTENDED if identifier > 0x7FF else identifier


def _word(name: str) -> str:
    return re.sub(r"^(?=\d)|\W", "_", name, flags=re.ASCII)


def _signal(line: str, names: _Roles) -> str:
    found = _SIGNAL.match(line)
    if found is None:
        return line
    name, role = _word(found[1]), found[2].strip()
    names[name] = role = "M" if role == "m" else role
    numbers = re.sub(r"(?<!\d)\.(?=\d)", "0.", f"{found[4]} {found[5] or '[0|0]'}")
    return f'SG_ {name} {role} : {found[3]} {numbers} "" Vector__XXX'


def _unstated_multiplexing(signals: dict[int, _Roles], kept: list[str]) -> list[str]:
    """The SG_MUL_VAL_ lines that a DBC lacks.

    Unless a message has just one multiplexer, cantools takes `m3` to be in every frame.
    """
    stated = {tuple(line.split()[1:3]) for line in kept if line.startswith("SG_MUL_VAL_")}
    lines = []
    for identifier, roles in signals.items():
        multiplexers = [name for name, role in roles.items() if role.endswith("M")]
        roots = [name for name in multiplexers if roles[name] == "M"]
        for name, role in roles.items() if len(multiplexers) != 1 else ():
            if (found := re.fullmatch(r"m(\d+)M?", role)) and (str(identifier), name) not in stated:
                others = [other for other in multiplexers if other != name]
                # A multiplexer that does not exist makes `Dbc` refuse this signal, and no other.
                owner = roots[0] if len(roots) == 1 and others == roots else "Vector__XXX"
                lines.append(f"SG_MUL_VAL_ {identifier} {name} {owner} {found[1]}-{found[1]};")
    return lines


def _about_signal(line: str, signals: dict[int, _Roles]) -> str:
    found = _OF_SIGNAL.match(line)
    if found is None or _word(found[3]) not in signals.get(_identifier(found[2]), ()):
        return ""
    rest = found[4].partition(";")[0]
    if found[1] == "VAL_":
        rest = " ".join(f"{_number(raw)} {name}" for raw, name in _CHOICE.findall(found[4]))
    elif found[1] == "SIG_VALTYPE_":
        rest = f": {rest.replace(':', '')}"
    else:
        rest = re.sub(r"^\s*\S+", lambda multiplexer: _word(multiplexer[0].strip()), rest)
    return f"{found[1]} {_identifier(found[2])} {_word(found[3])} {rest};" if rest else ""


def _attribute(line: str, signals: dict[int, _Roles], has_formats: bool) -> str:
    found = _ATTRIBUTE.match(line)
    if found is None:
        return ""
    name, owner, identifier = found[1], found[2], _identifier(found[3])
    signal = _word(found[4]) if found[4] else ""
    is_needed = name in _DEFINED or (has_formats and name == "VFrameFormat")
    if not is_needed or identifier not in signals or (signal and signal not in signals[identifier]):
        return ""
    return f'BA_ "{name}" {owner} {identifier} {signal} {found[5]};'
