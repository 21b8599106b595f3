"""Small workbooks, written without the library that reads them. A cell is text, a number or a Percent."""

import io
import struct
import zipfile
from html import escape

import xlsxwriter


class Percent(float):
    """Stored as a fraction and shown as a percentage."""


def xlsx(sheets):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"default_date_format": "dd-mmm-yy"}) as book:
        percent = book.add_format({"num_format": "0.000%"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for at, cell in enumerate(cells):
                    sheet.write(row, at, cell, *[percent] * isinstance(cell, Percent))
    return out.getvalue()


def zipped(parts):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return out.getvalue()


def ods(rows, last_row_repeats=1):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
        kind = "percentage" if isinstance(value, Percent) else "float"
        return f'<table:table-cell office:value-type="{kind}" office:value="{value}"/>'

    repeats = [1] * (len(rows) - 1) + [last_row_repeats]
    body = "".join(
        f'<table:table-row table:number-rows-repeated="{count}">{"".join(map(cell, row))}</table:table-row>'
        for row, count in zip(rows, repeats, strict=True)
    )
    table = f'<office:spreadsheet><table:table table:name="Bonds">{body}</table:table></office:spreadsheet>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content><office:body>{table}</office:body></office:document-content>",
        }
    )


def xls(rows):
    """One BIFF8 sheet in a compound file of ten sectors: the allocation table, the directory and the stream."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def begin(kind):
        return record(0x0809, struct.pack("<HH12x", 0x0600, kind))

    def cell(row, at, value):
        if isinstance(value, str):
            return record(0x0204, struct.pack("<HHHHB", row, at, 0, len(value), 1) + value.encode("utf-16-le"))
        return record(0x0203, struct.pack("<HHHd", row, at, 0, value))

    def head(offset):
        return begin(5) + record(0x0085, struct.pack("<IHBB", offset, 0, 5, 0) + b"Bonds") + record(0x000A)

    def entry(name, kind, child, start, size):
        fields = (name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child, start, size)
        return struct.pack("<64sHBBiii36xiQ", *fields)

    cells = b"".join(cell(row, at, value) for row, values in enumerate(rows) for at, value in enumerate(values))
    stream = head(len(head(0))) + begin(0x10) + cells + record(0x000A)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9i109i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0, *[-1] * 108
    )
    allocation = struct.pack("<128i", -3, -2, *range(3, 10), -2, *[-1] * 118)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return header + allocation + directory.ljust(512, b"\0") + stream.ljust(4096, b"\0")


def spreadsheet_xml(rows):
    """What some providers serve under the name .xls."""

    def cell(value):
        style = ' ss:StyleID="p"' * isinstance(value, Percent)
        return f'<Cell{style}><Data ss:Type="{"String" if isinstance(value, str) else "Number"}">{value}</Data></Cell>'

    body = "".join(f"<Row>{''.join(map(cell, row))}</Row>" for row in rows)
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return (
        f'<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}"><Styles><Style ss:ID="p">'
        f'<NumberFormat ss:Format="0.00%"/></Style></Styles><Worksheet ss:Name="Bonds"><Table>{body}</Table>'
        "</Worksheet></Workbook>"
    )
