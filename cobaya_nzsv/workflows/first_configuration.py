"""Writing a first build configuration."""

import logging
import os
from pathlib import Path

from ..calibration.steps.configuration import PRESETS
from ..catalogues.guess import guess_configuration
from ..core.atomic import write_text
from ..core.errors import InputError, check_number
from ..files.file_sets import file_or_set
from ..files.outputs import check_new, check_output
from ..files.tables import Table

log = logging.getLogger(__name__)


def write_first_configuration(
    name: str, output: Path, area_deg2: float | None, force: bool
) -> None:
    """`name` is a preset, or a catalogue whose columns are guessed."""
    check_output(output, name)
    check_new(output, force=force)
    if area_deg2 is not None:
        check_number(area_deg2, "--area", positive=True)
    if name in PRESETS and not Path(name).is_file():
        if area_deg2 is not None:
            raise InputError("a preset has its own area. Leave out --area, and edit the file.")
        text = PRESETS[name].read_text(encoding="utf-8")
    else:
        file = name if Path(name).is_absolute() else os.path.relpath(name, output.parent)
        text, notes = guess_configuration(Table(file_or_set(name)), file, area_deg2)
        for note in notes:
            log.info("%s", note)
    write_text(output, text)
