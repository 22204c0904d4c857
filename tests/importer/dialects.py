"""Writes tables in random dialects, with no help from the reader."""

import csv
import gzip
import io
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import xlwt

GERMAN = "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez".split()  # noqa: SIM905
DATE_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%b %d, %Y"]
DATE_FORMS += ["%d %B %Y", "%Y-%m-%dT00:00:00", "%m/%d/%y", "%A, %B %d, %Y", "german", "serial"]


def pick(rng, options):
    return options[rng.integers(len(options))]


def date_text(date, form):
    if form == "serial":
        return str((date - pd.Timestamp("1899-12-30")).days)
    return f"{date.day}. {GERMAN[date.month - 1]} {date.year}" if form == "german" else f"{date:{form}}"


def number_text(value, mark, thousands, sign):
    text = f"{Decimal(repr(float(value))):,f}".translate({ord(","): thousands, ord("."): mark})
    return sign.format(text)


def rows_of(frame, rng, *, typed, signs):
    """The header and the rows. A frame on dates may become long, and newest first."""
    mark = pick(rng, ".,")
    thousands = pick(rng, ["", "", "," if mark == "." else ".", " ", "'"])
    form, missing = pick(rng, DATE_FORMS), pick(rng, ["", "NA", "#N/A", "null", ".", "-", "n/a", "NaN"])
    sign, case = pick(rng, ["{}", "{}", *signs]), pick(rng, [str, str.upper, str.lower])

    def cell(value):
        if isinstance(value, str):
            return value
        if isinstance(value, pd.Timestamp):
            return value.to_pydatetime() if typed else date_text(value, form)
        if np.isnan(value):
            return missing
        return float(value) if typed else number_text(value, mark, thousands, sign)

    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(pick(rng, ["date", "Datum", "Fecha", "observation_date"]))
        if rng.random() < 0.25:
            frame = frame.melt(ignore_index=False, var_name="Ticker", value_name=pick(rng, ["Wert", "x1"]))
            frame = frame.sort_index(kind="stable") if rng.random() < 0.5 else frame
        frame = frame.iloc[:: pick(rng, [1, -1])].reset_index()
    return [
        [case(name) for name in frame.columns],
        *([cell(v) for v in row] for row in frame.itertuples(index=False)),
    ]


def decorated(rows, rng):
    """With titles, notes, empty rows and a row of groups."""
    if rng.random() < 0.3:
        rows.insert(rng.integers(1, len(rows)), pick(rng, [[], [""] * len(rows[0])]))
    if rng.random() < 0.2:
        rows.insert(0, ["", *["Größe"] * (len(rows[0]) - 1)])
    if rng.random() < 0.4:
        rows = [["Synthetic figures, for a test; März 2024"], ["Exported", "2024-03-01"], [], *rows]
    if rng.random() < 0.4:
        rows += [[], ["Source: nobody, 2024"], ["© All rights reserved"]]
    return rows


def save(frame, stem, rng, signs=()):
    """Writes the frame beside `stem` in a random form, and returns the path."""
    kind = pick(rng, ["csv"] * 6 + ["xlsx", "xls", "parquet", "zip", "csv.gz", "tsv"])
    path = stem.with_name(f"{stem.name}.{kind}")
    if kind == "parquet":
        frame.to_parquet(path, index=isinstance(frame.index, pd.DatetimeIndex))
        return path
    rows = decorated(
        rows_of(frame, rng, typed=kind.startswith("xls") and rng.random() < 0.7, signs=signs), rng
    )
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.create_sheet("Notes").append(["Nothing here"])
        book.save(path)
        return path
    if kind == "xls":
        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD.MM.YYYY")
        sheet = book.add_sheet("Data")
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value, *([dated] if hasattr(value, "year") else []))
        book.save(path)
        return path
    text, pad = io.StringIO(), pick(rng, ["{}", "{}", " {} "])
    csv.writer(
        text,
        delimiter="\t" if kind == "tsv" else pick(rng, ",;\t|"),
        lineterminator=pick(rng, ["\n", "\r\n", "\r"]),
        quoting=pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([[pad.format(cell) for cell in row] for row in rows])
    data = text.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig"]))
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("download/table.csv", data)
            archive.writestr("readme.txt", "Synthetic.\n")
    else:
        path.write_bytes(gzip.compress(data, mtime=0) if kind == "csv.gz" else data)
    return path
