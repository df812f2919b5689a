"""Reading YAML settings."""

import re
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import InputError
from ..core.limits import MAX_CONFIGURATION_BYTES
from ..files.opening import open_text, reading


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would let the last one win."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is repeated"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return node


# YAML 1.1 would read 2e-9 as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)


def read_settings(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file."""
    too_large = InputError(
        f"{path} is larger than {MAX_CONFIGURATION_BYTES:,} bytes, with its aliases written "
        "out. Check that it is the settings file and not the data."
    )
    with reading(path, "YAML"), open_text(path) as file:
        text = file.read(MAX_CONFIGURATION_BYTES + 1)
        if len(text) > MAX_CONFIGURATION_BYTES:
            raise too_large
        try:
            settings = yaml.load(text.replace("\xa0", " "), _Loader)
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            problem = getattr(error, "problem", None) or " ".join(str(error).split())
            raise InputError(
                f"{path}{f', line {mark.line + 1}' if mark else ''}: {problem}. Mend the YAML: "
                "indent with spaces, and put quotes around a value that starts with '{band}'."
            ) from None
    if not isinstance(settings, dict):
        raise InputError(f"{path} must hold 'key: value' lines. Check that it is the right file.")
    pending: list[Any] = [settings]
    for count, value in enumerate(pending):
        if count > MAX_CONFIGURATION_BYTES // 2 or len(pending) > MAX_CONFIGURATION_BYTES:
            raise too_large
        if isinstance(value, dict | list):
            pending.extend(value.values() if isinstance(value, dict) else value)
    return settings
