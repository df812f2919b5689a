"""The ``nzsv`` entry point.

A command is a module here with ``add_arguments(parser)`` and ``run(arguments)``. Only the
chosen one is imported, so that ``nzsv --help`` answers at once.
"""

import argparse
import logging
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from ..core.errors import InputError

COMMANDS = {
    "demo": "run the whole path on a mock, from a catalogue to two posteriors",
    "mock": "make a galaxy catalogue, or shear data, with known truth",
    "init": "write a build configuration for a catalogue",
    "build": "sort a catalogue into phenotypes and write a calibration file",
    "classify": "assign a catalogue's galaxies to a stored SOM",
    "variance": "compute the sample variance of a field",
    "draw": "draw n(z) realisations from a calibration",
    "chain": "write a Cobaya input for a calibration and a shear data file",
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
    arguments = _parser(argv[0] if argv else None).parse_args(argv)
    log = logging.getLogger("cobaya_nzsv")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        arguments.run(arguments)
    except InputError as error:
        print(f"nzsv {arguments.command}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"nzsv {arguments.command}: interrupted", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)
        log.propagate = True
    return 0
