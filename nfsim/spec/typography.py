"""The signs of typeset formulas to those of the keyboard."""

import re
import unicodedata

from nfsim.decoding import plain_spaces

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣", "-")
    | dict.fromkeys("×·⋅∗∙•\u2062", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("′’‘ʹʼ´", "'")
    | dict.fromkeys("″”“ʺ", "''")
    | {"‴": "'''", "ˆ": "^", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "∞": "inf"}
)
_RAISED = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_QUOTED = re.compile("[“„«”](.*)[”“»]|[‘‚](.*)[’‘]", re.DOTALL)
_DOUBLE_PRIME = re.compile(r'^([^"]*\w)"(?=[^"]*$)')
_PI = re.compile(r"\bπ\b")


def unquoted(text: str) -> str:
    """Text without the curly quotes that a word processor made of YAML's."""
    match = _QUOTED.fullmatch(text)
    return (match[1] or match[2] or "") if match else text


def plain_formula(text: str) -> str:
    """A formula or a name in keyboard signs, on one line. Letters are folded as Python does (NFKC)."""
    if not text.isascii():
        text = unquoted(plain_spaces(text).strip())
        # Before folding, which would turn x² into the name x2.
        text = _RAISED.sub(lambda raised: "^" + unicodedata.normalize("NFKC", raised[0]), text)
        text = text.translate(_SIGNS)
        text = re.sub(r"\S", _folded, text)
        # In short runs, since composing a pile of accents takes quadratic time.
        text = re.sub(r".?[^\x00-\x7f]{1,200}", lambda run: unicodedata.normalize("NFC", run[0]), text)
        text = _PI.sub("pi", text.translate(_SIGNS))
    return " ".join(_DOUBLE_PRIME.sub(r"\1''", text).split())


def _folded(match: re.Match[str]) -> str:
    # Folding would read 1½ as 11/2, and eˣ as the name ex: the parser refuses these instead.
    risky = unicodedata.decomposition(match[0]).startswith(("<fraction>", "<super>"))
    return match[0] if risky else unicodedata.normalize("NFKC", match[0])
