"""Tables as HTML."""

from collections.abc import Set

from glorenz.output.escaping import html_text
from glorenz.output.tables.model import Marked, Table


def as_html(table: Table, stressed: Set[str] = frozenset()) -> str:
    """Without the title. A row with a cell in `stressed` gets the class "fails"."""
    classes = [' class="w"' if header in table.words else "" for header, _ in table.columns]
    lines = ['<div class="scroll"><table><thead>']
    if table.spans:
        spans = (f'<th class="s" colspan="{n}">{html_text(name)}</th>' for name, n in table.spans)
        lines.append(f"<tr>{'<td></td>' * table.key_count}{''.join(spans)}</tr>")
    headers = (
        f"<th{c}>{html_text(h)}</th>" for (h, _), c in zip(table.columns, classes, strict=True)
    )
    lines.append(f"<tr>{''.join(headers)}</tr></thead><tbody>")
    columns = []
    for (_, cells), class_ in zip(table.columns, classes, strict=True):
        written = {cell: f"<td{class_}>{_cell(cell)}</td>" for cell in set(cells)}
        columns.append(map(written.__getitem__, cells))
    for i, (row, html) in enumerate(zip(table.rows, zip(*columns, strict=True), strict=True)):
        names = [] if stressed.isdisjoint(row) else ["fails"]
        if i in table.breaks:
            names.append("first")
        opening = f'<tr class="{" ".join(names)}">' if names else "<tr>"
        lines.append(f"{opening}{''.join(html)}</tr>")
    lines.append("</tbody></table></div>")
    return "\n".join([*lines, *(f'<p class="note">{html_text(note)}</p>' for note in table.notes)])


def _cell(text: str) -> str:
    if isinstance(text, Marked):
        return f'{html_text(text[:-1])}<span class="m">{html_text(text[-1])}</span>'
    return html_text(text)


def with_title(table: Table) -> list[str]:
    return [f'<p class="title"><strong>{html_text(table.title)}</strong></p>', as_html(table)]
