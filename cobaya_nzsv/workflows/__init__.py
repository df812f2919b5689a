"""What only the commands do: writing inputs and mocks, the demo, and `nzsv emulate`."""
