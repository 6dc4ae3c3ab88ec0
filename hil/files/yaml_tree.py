"""YAML as plain data that remembers its lines.

PyYAML only parses. Scalars follow YAML 1.2, because 1.1 reads `010` as 8, `1:30` as 90,
`1e-3` as text and `off` as false.
"""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from hil.errors import InputError
from hil.files.text import read_text

MAX_DEPTH = 50
MAX_VALUES = 500_000

_DECIMAL = re.compile(r"[-+]?[0-9]{1,100}")
_PREFIXED = re.compile(r"[-+]?0([xX][0-9a-fA-F]{1,100}|[bB][01]{1,100}|o[0-7]{1,100})")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
# What a word processor or a web page leaves in pasted text.
_SPACES = dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], " ")
_ZERO_WIDTH = dict.fromkeys([0x200B, 0x2060, 0xFEFF], "")
_MINUS_SIGNS = ("\u2212", "\u2013")
_CURLY_QUOTES = ("\u201c\u201d\u201e", "\u2018\u2019\u201a")
_BACKSLASH = "a backslash in double quotes starts an escape; use single quotes or '/'"
_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")


class LinedDict(dict[str, Any]):
    """A mapping with its file, its first line and the line of each key."""

    path: Path
    line: int
    lines: dict[str, int]
    typed: dict[str, str]
    """How each scalar was spelt: as a version, 1.10 is not 1.1."""

    def with_only(self, items: dict[str, Any]) -> LinedDict:
        """These items, at this mapping's place in its file."""
        copy = LinedDict(items)
        vars(copy).update(vars(self), lines=dict.fromkeys(items, self.line) | self.lines)
        copy.typed = {
            key: text for key, text in self.typed.items() if items.get(key) is self.get(key)
        }
        return copy


class LinedList(list[Any]):
    """A list with the line of each item."""

    lines: list[int]
    typed: dict[int, str]
    comma_number: str | None
    """Two items, such as 163,83, that may be one number with a decimal comma."""


def read_yaml(path: Path) -> Any:
    text = "\n".join(map(_spaced, read_text(path).translate(_SPACES | _ZERO_WIDTH).split("\n")))
    if len(text) > MAX_VALUES and yaml.__with_libyaml__ and _has_too_many_values(text):
        raise InputError.at(path, f"holds more than {MAX_VALUES:,} values")
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise InputError.at(path, _syntax_cause(error), line) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError.at(path, "holds a control character; is it a text file?", line) from None
    except RecursionError:
        raise InputError.at(path, f"is nested more than {MAX_DEPTH} deep") from None
    except (ValueError, OverflowError):  # PyYAML's own, for an escape such as "\UFFFFFFFF".
        raise InputError.at(path, _BACKSLASH) from None
    if root is None:
        raise InputError.at(path, "is empty")
    return _Builder(path, text).build(root, 0)


def _has_too_many_values(text: str) -> bool:
    """Count the values with libyaml, which is much faster. Other faults are left to PyYAML."""
    values = depth = 0
    with suppress(yaml.YAMLError, ValueError):
        for event in yaml.parse(text, Loader=yaml.CBaseLoader):
            values += isinstance(event, yaml.NodeEvent)
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH or values > MAX_VALUES:
                break
    return values > MAX_VALUES


def _spaced(line: str) -> str:
    """The line with spaces for tabs, which PyYAML refuses. An ambiguous, indenting tab stays."""
    rest = line.lstrip(" \t")
    indent = line[: len(line) - len(rest)] if rest[:1] not in ("", "#") else ""
    return indent + line[len(indent) :].replace("\t", " ")


def _syntax_cause(error: yaml.MarkedYAMLError) -> str:
    problem = error.problem or "cannot be parsed"
    if "'\\t'" in problem:
        return "holds a tab; YAML is indented with spaces only"
    if "escape" in problem:
        return _BACKSLASH
    if problem == "mapping values are not allowed here":
        return "a ':' is out of place; check the indentation, and put text with ': ' in quotes"
    if error.context and error.context_mark:
        return f"{problem} ({error.context} from line {error.context_mark.line + 1})"
    return problem


class _Builder:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text = path, text
        self._values = 0
        self._open: set[yaml.Node] = set()

    def build(self, node: yaml.Node, depth: int) -> Any:
        # Long text counts as many values, or aliases of it would be free.
        self._values += 1 + len(node.value) // 100
        if depth > MAX_DEPTH:
            raise self._error(node, f"is nested more than {MAX_DEPTH} deep")
        if self._values > MAX_VALUES:
            raise self._error(node, f"holds more than {MAX_VALUES:,} values, aliases expanded")
        if not _STANDARD_TAG.fullmatch(node.tag):
            cause = f"the tag {node.tag[:40]} is not read; put text that starts with '!' in quotes"
            raise self._error(node, cause)
        if isinstance(node, yaml.ScalarNode):
            is_text = node.style or self._text.startswith("!!str", node.start_mark.index)
            text = self._unquoted(node)
            return text if is_text or text != node.value else _plain_scalar(text)
        if node in self._open:
            raise self._error(node, "holds an alias of itself, which would never end")
        self._open.add(node)
        built = (self._mapping if isinstance(node, yaml.MappingNode) else self._list)(node, depth)
        self._open.remove(node)
        return built

    def _unquoted(self, node: yaml.ScalarNode) -> str:
        try:
            # JSON spells some letters as two escapes, and one of them alone is no letter.
            text: str = node.value.encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeError:
            raise self._error(node, _BACKSLASH) from None
        for quotes in _CURLY_QUOTES:
            if text and not node.style and text[0] in quotes:
                if not any(quote in text[1:] for quote in quotes):
                    raise self._error(node, "a curly quote is not closed; type straight quotes")
                if text[-1] in quotes:
                    return text[1:-1]
        return text

    def _list(self, node: yaml.Node, depth: int) -> LinedList:
        items = LinedList(self.build(item, depth + 1) for item in node.value)
        items.lines = [item.start_mark.line + 1 for item in node.value]
        items.typed = {n: item.value for n, item in enumerate(node.value) if _is_typed(items[n])}
        pairs = [_comma_number(*pair) for pair in pairwise(node.value)]
        # A decimal point, or 1,2,3, shows that this list's commas only part its items.
        is_plain = float in map(type, items) or any(map(all, pairwise(pairs)))
        items.comma_number = None if is_plain else next(filter(None, pairs), None)
        return items

    def _mapping(self, node: yaml.Node, depth: int) -> LinedDict:
        mapping = LinedDict()
        mapping.path, mapping.line = self._path, node.start_mark.line + 1
        mapping.lines, mapping.typed = {}, {}
        before = node
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key must be plain text")
            if value_node.value == "" and (number := _comma_number(before, key_node)):
                raise self._error(key_node, f"{number} has a decimal comma; write a point")
            key, before = self._unquoted(key_node), value_node
            if key in mapping:
                first = mapping.lines[key]
                raise self._error(key_node, f"key {key!r} is repeated; line {first} has it too")
            mapping[key] = self.build(value_node, depth + 1)
            mapping.lines[key] = key_node.start_mark.line + 1
            if _is_typed(mapping[key]):
                mapping.typed[key] = value_node.value
        if "<<" in mapping:
            self._merge(mapping, node)
        return mapping

    def _merge(self, mapping: LinedDict, node: yaml.Node) -> None:
        merged = mapping.pop("<<")
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, LinedDict):
                raise self._error(node, "'<<' takes a mapping, or a list of mappings")
            for key in [key for key in base if key not in mapping]:
                mapping[key], mapping.lines[key] = base[key], base.lines[key]
                if key in base.typed:
                    mapping.typed[key] = base.typed[key]

    def _error(self, node: yaml.Node, cause: str) -> InputError:
        return InputError.at(self._path, cause, node.start_mark.line + 1)


def _is_typed(value: Any) -> bool:
    return isinstance(value, int | float)


def _comma_number(left: yaml.Node, right: yaml.Node) -> str | None:
    """The text of two items, such as 1,5 within brackets, that may be one number; else None."""
    are_scalars = isinstance(left, yaml.ScalarNode) and isinstance(right, yaml.ScalarNode)
    if not are_scalars or right.start_mark.index != left.end_mark.index + 1:
        return None
    written = f"{left.value},{right.value}"
    return written if re.fullmatch(r"[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?", written) else None


def _plain_scalar(text: str) -> Any:
    if text.startswith(_MINUS_SIGNS) and _FLOAT.fullmatch(signed := f"-{text[1:]}"):
        text = signed
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _DECIMAL.fullmatch(text):
        return int(text)
    if _PREFIXED.fullmatch(text):
        return int(text, 0)
    if _FLOAT.fullmatch(text):
        return float(text)
    return text
