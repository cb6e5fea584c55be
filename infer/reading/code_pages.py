"""Which encoding a file that is not UTF-8 is in. Numbers read the same in all; only labels are at stake."""

import re

_LATIN, _OTHERS = ["cp1252", "cp1250", "cp1254"], ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "koi8-r"]
_CORE = {"gb18030": "gb2312", "cp949": "euc_kr"}  # their common characters: in full they make letters of any bytes


def code_page(raw: bytes) -> str:
    """Accents among Latin letters are too little to detect one, so they are taken as Western."""
    words = [word for word in dict.fromkeys(re.split(rb'[,;\t\r\n"]', raw[:2_000_000])) if not word.isascii()][:500]
    if not any(re.search(rb"[\x80-\xff]{2}|[\x81\x8d\x8f\x90\x9d]|^[\x81-\x9f].$", word) for word in words):
        return "cp1252"
    import chardet

    text = b" ".join(words * (1 + 20 // len(words)))
    candidates = _OTHERS + _LATIN * (sum(byte > 127 for byte in text) < 0.4 * len(text))
    letters = {name: _letters(text.decode(_CORE.get(name, name), errors="replace")) for name in candidates}
    likely = [name for name, share in letters.items() if share > max(letters.values()) - 0.15]
    return chardet.detect(text, include_encodings=likely, no_match_encoding=likely[0])["encoding"] or likely[0]


def _letters(text: str) -> float:
    """Their share of what is not ASCII. A few labels in the wrong code page are full of symbols."""
    beyond = [each.isalpha() for each in text if not each.isascii()]
    return sum(beyond) / max(len(beyond), 1)
