# The table that 'nzsv emulate' wrote.
table:
# The Boltzmann code's own entry, as {camb: {extra_args: ...}}. It must be that of the table.
code:
# At a point that the table does not cover: exact runs the code itself, and stop ends the run.
outside: exact
speed: 200
