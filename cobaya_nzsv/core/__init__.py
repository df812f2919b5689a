"""What every package uses: array types, errors, limits, n(z) and MPI ranks."""
