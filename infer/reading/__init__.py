"""Turns a file or a DataFrame into a checked table, in five steps. `reader` runs them in order.

    step     modules                        result
    cells    `delimited`, `workbook`        a `Grid` of text, whatever the encoding and separator
    extent   `extent`, `header_line`        a `Sheet`: the header and the rows, without titles and footers
    layout   `layouts`                      a row for each observation
    roles    `kinds`, `headers`             the kind of table, and which column is which
    values   a module for each kind         numbers in standard units

Each step notes on the `Sheet` what it decided and what it left out, and `audit` accounts for every column at the end.
A named export format is one file in `formats`.

These words have one meaning throughout:

    header      the name of a column, as the source has it
    role        what a column means to the package, such as `cases` or `dose`
    spare       of a column: not empty, and not read for any role
    stub        what remains of a header without the value in it: "cases" in "cases 1990"
    level       a value of a factor, such as "1990" for the period or "Male" for sex
    notice      a sentence that tells the user what was assumed or left out
    warning     a notice about a guess that changes the likelihood

The thresholds with which the reader recognises a layout or doubts a value are judgements, unless a comment gives a
reason. Each is named at the top of its module.
"""
