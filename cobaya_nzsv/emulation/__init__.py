"""The runs of the Boltzmann code, their store, and the training of an emulator on them."""
