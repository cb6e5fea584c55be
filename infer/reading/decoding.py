"""Turns a file's bytes into text, and works out the encoding if the user does not give it.

Numbers read the same in every code page, so a wrong guess among them can spoil only labels.
"""

import codecs
import re

from infer.support.messages import InputError

# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254"]
_OTHER_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "koi8-r"]
# In full these two pages make letters of almost any bytes, so they are judged by their common characters.
_COMMON_SUBSETS = {"gb18030": "gb2312", "cp949": "euc_kr"}
# Bytes that are unlikely in Western text: two in a row beyond ASCII, one that cp1252 lacks, or a lone two-byte letter.
_NOT_WESTERN = rb"[\x80-\xff]{2}|[\x81\x8d\x8f\x90\x9d]|^[\x81-\x9f].$"

_UTF16_SAMPLE_BYTES = 200
_UTF16_ZERO_SHARE = 0.25  # In UTF-16, half of the bytes of digits and Latin letters are zero. In other text, none are.
_CHARACTERS_PER_DAMAGE = 3  # Text is damaged UTF-8 if under 1 in this many characters beyond ASCII fail to decode.
_SAMPLE_BYTES = 2_000_000
_SAMPLE_WORDS = 500
_FEWEST_WORDS = 20  # A shorter sample is repeated up to this length, to give the detector enough text.
_MOST_ACCENTED_SHARE = 0.4  # Text in Latin letters has a smaller share of bytes beyond ASCII than this.
_LETTER_SHARE_MARGIN = 0.15  # A page stays a candidate if its share of letters is this close to the best.


def decode(raw: bytes, name: str, encoding: str | None, notices: list[str]) -> str:
    """Return the text of the file `name`. If its encoding has to be guessed, that is added to `notices`."""
    encoding = encoding or _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"{name} cannot be read as {encoding}. Save it as UTF-8, or give --encoding.") from None
        encoding = "utf-8" if _is_damaged_utf8(raw) else _code_page(raw)
        text = raw.decode(encoding, errors="replace")
        notices.append(f"{name} is not clean UTF-8; read it as {encoding}. If names look wrong, give --encoding.")
    if "\0" in text:
        raise InputError(f"{name} is not a text file or an .xlsx workbook. Save it as CSV.")
    return text.lstrip("\ufeff")


def _evident_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or that the zero bytes of UTF-16 show; otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    sample = raw[:_UTF16_SAMPLE_BYTES]
    if sample.count(0) <= _UTF16_ZERO_SHARE * len(sample):
        return None
    zeros_come_second = sample[1::2].count(0) > sample[0::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def _is_damaged_utf8(raw: bytes) -> bool:
    """Return whether the bytes are UTF-8 with a few faults, and so not text in a code page."""
    text = raw.decode("utf-8", errors="replace")
    beyond_ascii = len(re.findall(r"[^\x00-\x7f]", text))
    return _CHARACTERS_PER_DAMAGE * text.count("\ufffd") < beyond_ascii


def _code_page(raw: bytes) -> str:
    """Return the likeliest code page. Accents among Latin letters are too little evidence, and are taken as Western."""
    distinct_cells = dict.fromkeys(re.split(rb'[,;\t\r\n"]', raw[:_SAMPLE_BYTES]))
    words = [cell for cell in distinct_cells if not cell.isascii()][:_SAMPLE_WORDS]
    if not any(re.search(_NOT_WESTERN, word) for word in words):
        return "cp1252"
    import chardet

    repeats = 1 + _FEWEST_WORDS // len(words)
    sample = b" ".join(words * repeats)
    pages = list(_OTHER_PAGES)
    if sum(byte > 127 for byte in sample) < _MOST_ACCENTED_SHARE * len(sample):
        pages += _LATIN_PAGES
    shares = {page: _letter_share(sample, page) for page in pages}
    likely = [page for page in pages if shares[page] > max(shares.values()) - _LETTER_SHARE_MARGIN]
    detected = chardet.detect(sample, include_encodings=likely, no_match_encoding=likely[0])
    return detected["encoding"] or likely[0]


def _letter_share(sample: bytes, page: str) -> float:
    """Return the share of letters among the characters beyond ASCII. Labels in the wrong page are full of symbols."""
    text = sample.decode(_COMMON_SUBSETS.get(page, page), errors="replace")
    is_letter = [character.isalpha() for character in text if not character.isascii()]
    return sum(is_letter) / max(len(is_letter), 1)
