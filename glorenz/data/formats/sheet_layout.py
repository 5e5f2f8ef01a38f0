"""What a worksheet holds besides its values: merged cells, hidden rows and unsaved formulas.

openpyxl leaves these out when it streams a sheet, and otherwise holds every cell in memory. So they
are taken from the sheet's XML, in one pass that keeps nothing else.
"""

import posixpath
import zipfile
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree


@dataclass
class SheetLayout:
    """Rows are counted from 1, as the spreadsheet shows them, and columns from 0."""

    merged: list[tuple[int, int, int]] = field(default_factory=list)  # column, first and last row
    hidden_rows: list[int] = field(default_factory=list)
    unsaved: dict[int, list[int]] = field(default_factory=dict)  # by column, the rows of formulas


def layout_of_xlsx(stream: IO[bytes], sheet: str) -> SheetLayout:
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    layout = SheetLayout()
    with zipfile.ZipFile(stream) as archive:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        # A program that cannot compute formulas may save 0 for each, and ask for them to be redone.
        calculation = book.find("{*}calcPr")
        is_to_redo = calculation is not None and calculation.get("fullCalcOnLoad") in ("1", "true")
        row_number = 0
        with archive.open(_path_of(sheet, book, archive)) as xml:
            for _, element in ElementTree.iterparse(xml):
                if element.tag.endswith("}mergeCell"):
                    left, top, _, bottom = range_boundaries(element.attrib["ref"])
                    layout.merged.append((left - 1, top, bottom))
                if not element.tag.endswith("}row"):
                    continue
                row_number = int(element.get("r", row_number + 1))
                if element.get("hidden") in ("1", "true"):
                    layout.hidden_rows.append(row_number)
                for position, cell in enumerate(element):
                    if _is_unsaved_formula(cell, is_to_redo):
                        place = cell.get("r")
                        column = coordinate_to_tuple(place)[1] - 1 if place else position
                        layout.unsaved.setdefault(column, []).append(row_number)
                element.clear()
    return layout


def _is_unsaved_formula(cell: ElementTree.Element, is_to_redo: bool) -> bool:
    if not len(cell) or not cell[0].tag.endswith("}f"):
        return False
    value = cell.findtext("{*}v")
    is_empty_text = cell.get("t") == "str"  # a saved result, as that of =IF(A1 > 0, A1, "")
    return (not value and not is_empty_text) or (value == "0" and is_to_redo)


def _path_of(sheet: str, book: ElementTree.Element, archive: zipfile.ZipFile) -> str:
    """Where the archive keeps the sheet of this name."""
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
