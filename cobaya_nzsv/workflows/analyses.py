"""The whole Cobaya input of a published analysis. The folder `params` has each team's priors."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from ..calibration.stored.file import read_calibration
from ..core.atomic import write_text
from ..core.errors import InputError, check_choice
from ..files.outputs import check_ending, check_new, check_output
from ..formats.public_data import files_of
from .chain_input import ChainInput, ensemble_lines, output_of, quoted, stored_params


@dataclass(frozen=True)
class Analysis:
    """`surveys` has the `survey` of each of its parts, by its number of tomographic bins."""

    title: str
    likelihood: str
    nonlinear: str
    priors: str
    surveys: dict[int, str]


ANALYSES = {
    "kids_legacy": Analysis(
        "KiDS-Legacy", "KidsLegacy", "mead2020_feedback", "kids_legacy", {6: "kids"}
    ),
    "des_y3_kids1000": Analysis(
        "DES Y3 with KiDS-1000", "DesY3Kids1000", "mead2020_feedback", "des_y3_kids1000",
        {4: "des", 5: "kids"},
    ),
    "decade_ngc": Analysis("DECADE's northern cap", "DecadeNGC", "mead2020", "decade", {4: "ngc"}),
    "decade_sgc": Analysis("DECADE's southern cap", "DecadeSGC", "mead2020", "decade", {4: "sgc"}),
    "hsc_y3": Analysis("HSC Y3", "HscY3", "mead2016", "hsc_y3", {4: "hsc"}),
}  # fmt: skip


def analysis_text(name: str, output: Path, calibration: Path | None, data: Path | None) -> str:
    """`data` is a folder with the survey's files. Without it, they are cobaya-install's."""
    name = check_choice(name, ANALYSES, "--survey")
    analysis, shown = ANALYSES[name], shlex.quote(str(output))
    for file in files_of(name) if data else ():
        if data and not file.is_in(data):
            raise InputError(
                f"{data / file.name} is absent, or differs from the published file. Run "
                f"'nzsv fetch {name} -o {data}'."
            )
    likelihood = f"cobaya_nzsv.{analysis.likelihood}"
    install = [] if data else [f"  cobaya-install {shown} -p packages --skip-global"]
    written = ChainInput(
        heading=[
            f"{analysis.title}, with its team's model and priors. Paths start at the working "
            "folder. From there:",
            *install,
            f"  cobaya-run {shown}",
            f"Its cuts and nuisance parameters are shown by: cobaya-doc {likelihood}",
        ],
        nonlinear=analysis.nonlinear,
        theories=_calibration_lines(analysis, calibration) if calibration else [],
        likelihood=likelihood,
        options=[f"path: {quoted(data)}"] if data else [],
        params=stored_params(analysis.priors),
        output=output_of(output),
    )
    return str(written)


def write_analysis(
    output: Path, name: str, calibration: Path | None, data: Path | None, *, force: bool
) -> None:
    check_ending(output, ".yaml", ".yml")
    check_output(output, calibration)
    text = analysis_text(name, output, calibration, data)
    check_new(output, text, force=force)
    write_text(output, text)


def _calibration_lines(analysis: Analysis, calibration: Path) -> list[str]:
    n_bins = len(read_calibration(calibration).membership)
    if n_bins not in analysis.surveys:
        raise InputError(
            f"{calibration} has {n_bins} tomographic bins, but {analysis.title} has "
            f"{' or '.join(map(str, analysis.surveys))}. Build it with that survey's bins."
        )
    options = {"survey": analysis.surveys[n_bins], "calibration": quoted(calibration)}
    remark = "This calibration takes the place of the team's n(z) and shifts."
    return ensemble_lines(options | {"method": "correlated"}, remark)
