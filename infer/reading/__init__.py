"""From a file or DataFrame to a typed table, in five steps.

    cells    `grid`, `workbook`     text, whatever the encoding and separator
    extent   `extent`               the header and the rows, less titles and footers
    layout   `layouts`              a row for each observation
    roles    `kinds`, `headers`     which column is which
    values   a file for each kind   numbers in standard units

Each step notes on the `Sheet` what it decided and what it left, and `audit` accounts for every column at the end.
A named export format is one file in `formats`.
"""
