"""Whether a table's numbers have a decimal point or a decimal comma."""

from stringwatch.schemas import BadInput
from stringwatch.sources.readers import cells as cell
from stringwatch.sources.readers.layout import Layout
from stringwatch.sources.readers.table import Table


def decimal_mark(table: Table, layout: Layout) -> str:
    doubt = ""
    for chunk in table.chunks(layout.values) if layout.values else ():
        for at, cells in chunk.cells.items():
            if proven := cell.proven_decimal(cells):
                return proven
            if (
                not doubt
                and (row := cell.first_match(cells, r"^\s*[-+]?\d+,\d{3}\s*[a-zA-Z]{0,3}$")) is not None
            ):
                doubt = f"{table.place(chunk.line + row, at)}: {cell.text_at(cells, row)!r}"
        if not any(map(cell.is_text, chunk.cells.values())):
            break
    if doubt:
        raise BadInput(f"{doubt} may have a decimal comma or mark thousands: pass --decimal , or --decimal .")
    return "."
