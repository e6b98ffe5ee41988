"""YAML, within limits. Scalars stay text for the models to convert, so `5.3e9` and `no` mean what they say."""

import contextlib
import re
from pathlib import Path
from typing import Any

import yaml

from sarproc.base.errors import ConfigError, DataError
from sarproc.text.decoding import read_text

# Far beyond any config or scene, and small enough to be read in about a second.
LIMIT_BYTES = 1_000_000
LIMIT_DEPTH = 12
LIMIT_ALIASES = 100
LIMIT_VALUES = 100_000

BACKSLASH_ADVICE = "a backslash between double quotes begins an escape; use / in a path, or no quotes"
_WIDEST_TAB = 8
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # libyaml's is twenty times as fast.
# Matches a whole run of white space that holds a tab or a no-break space, from where the run begins.
_ODD_SPACE = re.compile(r"(?<![ \t\u00a0]) *[\t\u00a0][ \t\u00a0]*")


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path, LIMIT_BYTES)
    except DataError as error:
        raise ConfigError(str(error)) from None
    document = parse_yaml(text, str(path))
    if not isinstance(document, dict):
        raise ConfigError(f"{path}: should hold sections and keys, as in `name: value`")
    return document


def parse_yaml(text: str, source: str) -> Any:
    """Parse into dicts with lower-case keys, lists, strings and None."""
    text = _with_plain_spaces(text)
    try:
        return _parse(text, source)
    except yaml.YAMLError as error:
        with contextlib.suppress(yaml.YAMLError):
            return _parse(_with_even_indents(text), source)
        raise _in_plain_words(error, source) from None


def dump_yaml(document: Any) -> str:
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=4096)


def _with_plain_spaces(text: str) -> str:
    """YAML forbids tabs as white space, and does not take no-break spaces for it. Those within a value stay."""
    indent = min(map(len, re.findall(r"(?m)^ +(?=[^\s#])", text)), default=2)

    def plain(run: re.Match[str]) -> str:
        before = text[max(run.start() - 1, 0) : run.start()]
        after = text[run.end() : run.end() + 1]
        if before in ("", "\n"):
            return " " * len(run[0].expandtabs(min(indent, _WIDEST_TAB)))
        return " " * len(run[0]) if before in ":,-" or after in ("", "\n", "#") else run[0]

    return _ODD_SPACE.sub(plain, text)


def _with_even_indents(text: str) -> str:
    """Deleting only the # of `  # key: value` leaves the key one space too deep."""
    return re.sub(r"(?m)^((?:  )*) (?=\w+:)", r"\1", text)


def _in_plain_words(error: yaml.YAMLError, source: str) -> ConfigError:
    if not isinstance(error, yaml.MarkedYAMLError):
        return ConfigError(f"{source}: not valid YAML: {str(error).splitlines()[0]}")
    where = f"{source}, line {error.problem_mark.line + 1}" if error.problem_mark else source
    if "nesting" in (error.problem or ""):
        return ConfigError(f"{where}: YAML may nest {LIMIT_DEPTH} deep")
    if re.search("escape|hexdecimal", error.problem or ""):  # libyaml spells it so.
        return ConfigError(f"{where}: {BACKSLASH_ADVICE}")
    return ConfigError(
        f"{where}: not valid YAML: {error.problem} (a remark starts with #, and the keys of a section line up)"
    )


def _parse(text: str, source: str) -> Any:
    _require_within_limits(text, source)
    return _Builder(source).build(yaml.compose(text, _LOADER), depth=0)


def _require_within_limits(text: str, source: str) -> None:
    """Refuse a document that is too large or too deep, before anything is built."""
    depth = aliases = values = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        values += isinstance(event, yaml.NodeEvent)
        if depth > LIMIT_DEPTH or aliases > LIMIT_ALIASES:
            raise ConfigError(f"{source}: YAML may nest {LIMIT_DEPTH} deep and use {LIMIT_ALIASES} aliases")
        if values > LIMIT_VALUES:
            raise ConfigError(f"{source}: holds more than the limit of {LIMIT_VALUES:,} values")


class _Builder:
    """Turns nodes into Python values, and counts them as aliases are expanded."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._values = 0

    def build(self, node: yaml.Node | None, depth: int) -> Any:
        if node is None:
            return None
        self._values += 1
        if self._values > LIMIT_VALUES or depth > LIMIT_DEPTH:
            raise self._error(node, f"aliases expand past {LIMIT_VALUES:,} values or {LIMIT_DEPTH} levels")
        if isinstance(node, yaml.ScalarNode):
            is_null = not node.style and node.value.lower() in ("", "~", "null")
            return None if is_null else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        own: dict[str, Any] = {}
        for key, value in node.value:
            name = str(self.build(key, depth + 1)).strip().lower()
            if name in own:
                raise self._error(key, f"{name} is given twice")
            own[name] = self.build(value, depth + 1)
        merged = own.pop("<<") if isinstance(own.get("<<"), dict) else {}
        return merged | own

    def _error(self, node: yaml.Node, cause: str) -> ConfigError:
        return ConfigError(f"{self._source}, line {node.start_mark.line + 1}: {cause}")
