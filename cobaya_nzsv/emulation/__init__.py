"""The work of ``nzsv emulate``, and what the component `Emulator` shares with it."""
