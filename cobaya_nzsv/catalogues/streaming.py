"""Going through a catalogue of any size on MPI ranks, with the result that one process gets."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from ..core.arrays import Floats
from ..core.ranks import Ranks
from .catalogue import Catalogue, CatalogueSettings, galaxies_of, raw_pieces
from .ledger import Ledger
from .repeats import RepeatWatch

Result = TypeVar("Result")


def stream(
    settings: CatalogueSettings,
    ledger: Ledger,
    ranks: Ranks,
    title: str,
    work: Callable[[int, Catalogue, Ledger], Result],
) -> Iterator[Result]:
    """Ranks take the pieces in turn. Each gets what `work` made of all, in the file's order."""
    with ranks.together():
        pieces = raw_pieces(
            settings, with_redshifts=False, wanted=lambda index: index % ranks.size == ranks.rank
        )
    repeats = RepeatWatch()
    with tqdm(None, title, unit=" rows", unit_scale=True, disable=ranks.rank > 0 or None) as bar:
        while True:
            own = None
            with ranks.together():
                if piece := next(pieces, None):
                    account = Ledger(ledger.name)
                    galaxies = galaxies_of(piece, settings, account)
                    own = account, galaxies.marks(settings), work(piece.index, galaxies, account)
            if not (parts := list(filter(None, ranks.gathered(own)))):
                repeats.note(ledger)
                return
            for account, marks, result in parts:
                repeats.add(marks)
                ledger.add(account)
                bar.update(account.read)
                yield result


def random_sample(settings: CatalogueSettings, size: int, ranks: Ranks) -> tuple[Catalogue, Ledger]:
    """At most `size` galaxies: those that draw the lowest random numbers."""
    ledger, limit = Ledger(settings.file.name), 1.0

    def lowest(index: int, galaxies: Catalogue, _: Ledger) -> tuple[Floats, Catalogue]:
        keys = np.random.default_rng(index).random(len(galaxies))
        return keys[keys <= limit], galaxies.select(keys <= limit)

    def thinned(parts: list[tuple[Floats, Catalogue]]) -> tuple[Floats, Catalogue]:
        keys = np.concatenate([keys for keys, _ in parts])
        rows = np.sort(np.argsort(keys)[:size])
        return keys[rows], Catalogue.joined([galaxies for _, galaxies in parts]).select(rows)

    parts = []
    for part in stream(settings, ledger, ranks, "Sampling", lowest):
        parts.append(part)
        if sum(len(keys) for keys, _ in parts) > 1.5 * size:
            parts = [thinned(parts)]
            limit = parts[0][0].max()
    if ledger.kept == 0:
        ledger.report()
    return thinned(parts)[1], ledger
