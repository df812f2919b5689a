"""Tables for a terminal."""


def text_table(header: list[str], rows: list[list[str]]) -> str:
    """Columns aligned to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        for row in (header, *rows)
    )


def bin_names(count: int) -> list[str]:
    """Names for tomographic bins followed by the whole sample."""
    return [*map(str, range(1, count)), "all"]
