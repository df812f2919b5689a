"""FAST-PT, without its repeats: the alignments' spectra share most of their integrals."""

from typing import Any

import numpy as np
from fastpt import FASTPT

from ...core.arrays import Floats


class AlignmentIntegrals(FASTPT):
    """Each spectrum is a table of integrals with their factors. Each integral is done once."""

    def __init__(self, k: Floats) -> None:
        super().__init__(k, n_pad=len(k) // 2)
        tables = (
            self.X_IA_deltaE1, self.X_IA_0E0E, self.X_IA_0B0B, self.X_IA_E, self.X_IA_B,
            self.X_IA_A, self.X_IA_DEE, self.X_IA_DBB,
        )  # fmt: skip
        joined = [np.concatenate(column).astype(complex) for column in zip(*tables, strict=True)]
        # A factor and three powers of k, and then the kernels in Fourier space.
        factors, *columns = *(column.real for column in joined[:4]), *joined[4:]
        rows = np.column_stack(columns).view(float)
        _, first, integral = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        self._distinct = np.ones(len(first)), *(column[first] for column in columns)
        spectrum = np.repeat(np.arange(len(tables)), [len(table[0]) for table in tables])
        sums = np.zeros((len(tables), len(first)))
        np.add.at(sums, (spectrum, integral), factors)
        self._sums = {id(table): row for table, row in zip(tables, sums, strict=True)}

    def J_k_tensor(self, P: Floats, X: Any, P_window: Any = None, C_window: Any = None) -> Any:
        if id(X) not in self._sums:
            return super().J_k_tensor(P, X, P_window, C_window)
        integrals = super().J_k_tensor(P, self._distinct, P_window, C_window)[1]  # which it caches
        return self._sums[id(X)] @ integrals, None
