"""The code page of a few words. Statistics need more text than a header has, so each reading is scored."""

import re
import unicodedata

# In a tie the first wins.
_LATIN, _ALPHABETS = ("cp1252", "cp1250", "cp1254"), ("cp1251", "cp1253")
# With the codes of each standard's characters in everyday use.
_EAST_ASIAN = {
    "gb18030": (0xB0A1, 0xD7F9),
    "cp932": (0x829F, 0x9872),
    "cp950": (0xA440, 0xC67E),
    "cp949": (0xB0A1, 0xC8FE),
}
_HEADER_WORDS = re.compile(
    "[时時间間日期刻年月功率电電压壓圧流力量发發発组組串逆变變器温溫度直交入出输輸状狀态態东東南西北光屋顶阵]|"
    "시간|시각|일시|일자|날짜|전[압류력]|발전|[출입]력|온도|일사|인버터|스트링|상태|모듈|지붕|"
    "パワ|ストリング|ﾊﾟﾜ|ｽﾄﾘﾝｸﾞ|"
    "врем|дата|мощн|напря|напру|потуж|струм|ток|темп|энерг|инверт|ισχ|τάση|ρεύμα|ώρα|ημερ|"
    r"napię|prąd|łań|wejś|napět|\bčas|stříd|měnič|řetěz|napät|idő|hőm|snaga|\bmoč|akım|sıcak|ışın|giriş",
    re.I,
)
_SIGNS = "°²µº€–—’´·×±§®™©«»\xa0"
_WIDE_SIGNS = "（）［］【】℃／：，、。・ー－％＃　㎡°"
_PLAUSIBLE = 0.6


def likely_code_page(text: bytes) -> str | None:
    scores = {
        name: _score(text.decode(name, "replace"), name) for name in (*_LATIN, *_EAST_ASIAN, *_ALPHABETS)
    }
    best = max(scores, key=scores.__getitem__)
    # Any script with a code page of its own passes for Cyrillic, if no word bears that out.
    unproven = best in _ALPHABETS and scores[best] < 1 and len(text) > 2000
    return best if scores[best] >= _PLAUSIBLE and not unproven else None


def _score(text: str, name: str) -> float:
    if text.count("\ufffd") > len(text) // 2000:
        return 0
    scores = [
        _east_asian(char, name) if name in _EAST_ASIAN else _in_word(char, word, name)
        for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", text)
        for char in word
        if not char.isascii()
    ]
    known = sum(not char.isascii() for word in _HEADER_WORDS.findall(text) for char in word)
    # All Korean passes for Chinese, but five Chinese characters seldom pass for Korean.
    known += 2 * (name == "cp949" and len({char for char in text if not char.isascii()}) > 4)
    return (sum(scores) + min(known, 0.6 * len(scores))) / max(1, len(scores))


def _east_asian(char: str, name: str) -> float:
    if char in _WIDE_SIGNS:
        return 0.9
    if name == "cp932" and "ｦ" <= char <= "ﾟ":
        return 0.55  # half-width kana, which most other text can be read as too
    code, (first, last) = int.from_bytes(char.encode(name, "replace")), _EAST_ASIAN[name]
    extended = name in ("gb18030", "cp949") and code & 0xFF < 0xA1
    return 0.8 if first <= code <= last and not extended else 0.1


def _in_word(char: str, word: str, name: str) -> float:
    letters = "".join(c for c in word if c not in _SIGNS)
    plain = sum(map(str.isascii, letters))
    if char in _SIGNS:
        return 0.95 if plain or not letters else 0.3
    if not unicodedata.category(char).startswith("L"):
        return 0.6 if char in "“”„‘…•³" and word.strip("“”„‘…•³").isascii() else 0
    if not (letters.islower() or letters.isupper() or letters.istitle()) and not plain:
        return 0.1
    if name in _LATIN:
        # Accents stand among plain letters.
        return 0.9 if 2 * plain >= len(letters) - 1 else 0.2
    return 0.1 if plain or not letters.isalpha() else 0.75 if letters.isupper() else 0.85
