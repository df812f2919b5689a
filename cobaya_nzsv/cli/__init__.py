"""The ``nzsv`` command line: one module a command."""
