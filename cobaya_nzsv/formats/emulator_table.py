"""The table that ``nzsv emulate`` writes and ``Emulator`` reads."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.errors import InputError
from ..cosmology.emulator import Box, EmulatorTable, Needs
from ..files.opening import existing, reading

#: Format 2 adds the kernels. An earlier release would interpolate it otherwise than was checked.
FORMAT_VERSION = 2


def write_table(path: Path, table: EmulatorTable) -> None:
    box, needs = table.box, table.needs
    kernels: dict[str, Any] = {} if table.kernels is None else {"kernels": table.kernels}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(
            file, emulator_format=FORMAT_VERSION, settings=json.dumps(table.settings),
            names=box.names, low=box.low, high=box.high,
            power_z=needs.power_z, k_max=needs.k_max, z=needs.z, derived=needs.derived,
            k=table.k, points=table.points, values=table.values, failed=table.failed,
            checked=table.points[:0] if table.checked is None else table.checked,
            **kernels,
        )  # fmt: skip


def read_table(name: object) -> EmulatorTable:
    path = existing(name)
    with reading(path, "an emulator's table"), np.load(path, allow_pickle=False) as file:
        if file["emulator_format"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a later release. Upgrade cobaya_nzsv.")
        derived = tuple(file["derived"].tolist())
        box = Box(tuple(file["names"].tolist()), file["low"], file["high"])
        return EmulatorTable(
            box,
            Needs(file["power_z"], float(file["k_max"]), file["z"], derived),
            file["k"], file["points"], file["values"], file["failed"],
            json.loads(str(file["settings"])),
            file["checked"] if "checked" in file else _visited(box, file["points"]),
            file.get("kernels"),
        )  # fmt: skip


def _visited(box: Box, points: Floats) -> Floats:
    """Release 0.2 did not store them. They are the points that were not scattered over the box."""
    distance = KDTree(box.to_unit(box.scattered())).query(box.to_unit(points))[0]
    return points[distance > 1e-9]
