"""YAML, within limits. Scalars stay text for the models to convert, so `5.3e9` and `no` mean what they say."""

import re
from pathlib import Path
from typing import Any

import yaml

from sarproc.base.errors import ConfigError, DataError
from sarproc.text.decoding import read_text

LIMIT_BYTES = 1_000_000
LIMIT_DEPTH = 12
LIMIT_ALIASES = 100
LIMIT_VALUES = 100_000


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping that a file holds."""
    try:
        text = read_text(path, LIMIT_BYTES)
    except DataError as error:
        raise ConfigError(str(error)) from None
    document = parse_yaml(text, str(path))
    if not isinstance(document, dict):
        raise ConfigError(f"{path}: should hold sections and keys, as in `name: value`")
    return document


def parse_yaml(text: str, source: str) -> Any:
    """Dicts with lower-case keys, lists, strings and None."""
    # YAML forbids tabs as white space, and does not take no-break spaces for it.
    indent = min(map(len, re.findall(r"(?m)^ +(?=[^\s#])", text)), default=2)
    text = re.sub(r"(?m)^[ \t\u00a0]+", lambda m: " " * len(m[0].expandtabs(min(indent, 8))), text)
    text = re.sub(r"(?m)(?<=[:,-])[\t\u00a0]+|[ \t\u00a0]+(?=#|$)", lambda m: " " * len(m[0]), text)
    try:
        depth = aliases = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            if depth > LIMIT_DEPTH or aliases > LIMIT_ALIASES:
                raise ConfigError(f"{source}: YAML may nest {LIMIT_DEPTH} deep and use {LIMIT_ALIASES} aliases")
        return _Builder(source).build(yaml.compose(text, yaml.BaseLoader), 0)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ConfigError(f"{source}{line}: not valid YAML: {error.problem} (a remark starts with #)") from None
    except yaml.YAMLError as error:
        raise ConfigError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    def __init__(self, source: str) -> None:
        self.source, self.count = source, 0

    def build(self, node: yaml.Node | None, depth: int) -> Any:
        if node is None:
            return None
        self.count += 1
        where = f"{self.source}, line {node.start_mark.line + 1}"
        if self.count > LIMIT_VALUES or depth > LIMIT_DEPTH:
            raise ConfigError(f"{where}: aliases expand past {LIMIT_VALUES:,} values or {LIMIT_DEPTH} levels")
        if isinstance(node, yaml.ScalarNode):
            if "\ufffd" in node.value:
                raise ConfigError(f"{where}: the encoding is unknown; save the file as UTF-8")
            return None if not node.style and node.value.lower() in ("", "~", "null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        own: dict[str, Any] = {}
        for key, value in node.value:
            name = str(self.build(key, depth + 1)).strip().lower()
            if name in own:
                raise ConfigError(f"{self.source}, line {key.start_mark.line + 1}: {name} is given twice")
            own[name] = self.build(value, depth + 1)
        merged = own.pop("<<") if isinstance(own.get("<<"), dict) else {}
        return merged | own


def dump_yaml(document: Any) -> str:
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=4096)
