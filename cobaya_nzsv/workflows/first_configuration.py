"""Writing a first build configuration."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from ..calibration.steps.configuration import PRESETS
from ..catalogues.guess import guess_configuration
from ..catalogues.guess_fields import guess_fields
from ..core.atomic import write_text
from ..core.errors import InputError, check_number
from ..files.file_sets import file_or_set
from ..files.outputs import check_new, check_output
from ..files.tables import Table

log = logging.getLogger(__name__)


def write_first_configuration(
    names: Sequence[str], output: Path, area_deg2: float | None, force: bool
) -> None:
    """`names` are a preset or a catalogue, or else deep fields and a wide survey."""
    name = names[0]
    check_output(output, *names)
    check_new(output, force=force)
    if area_deg2 is not None:
        check_number(area_deg2, "--area", positive=True)
    if len(names) == 1 and name in PRESETS and not Path(name).is_file():
        if area_deg2 is not None:
            raise InputError("a preset has its own area. Leave out --area, and edit the file.")
        text = PRESETS[name].read_text(encoding="utf-8")
    else:
        tables = {_seen_from(output, each): Table(file_or_set(each)) for each in names}
        if len(tables) > 1:
            text, notes = guess_fields(tables, area_deg2)
        else:
            [(file, table)] = tables.items()
            text, notes = guess_configuration(table, file, area_deg2)
        for note in notes:
            log.info("%s", note)
    write_text(output, text)


def _seen_from(output: Path, name: str) -> str:
    return name if Path(name).is_absolute() else os.path.relpath(name, output.parent)
