"""The ``nzsv`` entry point.

A command is a module here with ``add_arguments(parser)`` and ``run(arguments)``. Only the
chosen one is imported, so that ``nzsv --help`` answers at once.
"""

import argparse
import io
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from .. import __version__
from ..core.errors import InputError, cause_of, short

COMMANDS = {
    "demo": "run the whole path on a mock, from a catalogue to a page of results",
    "mock": "make a galaxy catalogue, or shear data, with known truth",
    "init": "write a build configuration for a catalogue",
    "build": "sort a catalogue into phenotypes and write a calibration file",
    "classify": "assign a catalogue's galaxies to a stored SOM",
    "variance": "compute the sample variance of a field",
    "draw": "draw n(z) realisations from a calibration",
    "forecast": "foresee a survey's errors with a calibration, and the spectra that it needs",
    "shear": "pack measured ξ±, their covariance and an n(z) into a data file",
    "chain": "write a Cobaya input for a calibration and a shear data file",
    "emulate": "make a chain fast, with an emulator of its Boltzmann code",
    "results": "write one HTML page about some chains, with figures and tables for a paper",
    "variants": "run a chain with other cuts and models, and compare their S8 on one page",
    "modes": "pick the modes of n(z) that a shear data file can see",
    "validate": "test a calibration's error bars on mocks and on its own galaxies",
    "report": "write one HTML page about a calibration",
    "fetch": "download public cosmic shear data",
}


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nzsv", description="Redshift distributions with their sample variance."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"{__package__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Results go to standard output, notes and errors to standard error."""
    argv = list(sys.argv[1:] if argv is None else argv)
    name = f"nzsv {argv[0]}" if argv and argv[0] in COMMANDS else "nzsv"
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale may lack ² and σ
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _logging_to_stderr():
            arguments = _parser(argv[0] if argv else None).parse_args(argv)
            arguments.run(arguments)
        return 0
    except InputError as error:
        message = str(error)
    except OSError as error:
        where = f"{short(error.filename)}: " if error.filename else ""
        message = (
            f"{where}{cause_of(error)}. Check the path, its permissions and the working folder."
        )
    except MemoryError:
        message = "there is not enough memory. Use fewer realisations, or wider redshift bins."
    except (KeyboardInterrupt, ImportError) as error:
        if not _is_interrupt(error):
            raise
        print(f"{name}: interrupted", file=sys.stderr)
        return 130
    print(f"{name}: error: {message}", file=sys.stderr)
    return 2


def _is_interrupt(error: BaseException | None) -> bool:
    """A compiled library turns Ctrl-C during its import into an ImportError."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    log, handler = logging.getLogger("cobaya_nzsv"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.propagate = True
