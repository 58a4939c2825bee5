"""Any text as LaTeX that compiles with no package."""

from __future__ import annotations

import re
import unicodedata

from wireless_sched_env.io.text import printable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_FORMULAS = {  # Unicode spells it "lamda".
    unicodedata.lookup(f"greek {'small' if name.islower() else 'capital'} letter {name.replace('mb', 'm')}"): name
    for name in _GREEK.split()
} | {
    "±": "pm", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "\u00d7": "times", "·": "cdot", "∞": "infty",
    "→": "rightarrow", "←": "leftarrow", "\u00b5": "mu",
}  # fmt: skip
_COMMANDS = {
    "\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater",
    "|": "textbar", "\u2013": "textendash", "\u2014": "textemdash", "\u2018": "textquoteleft",
    "\u2019": "textquoteright", "\u201c": "textquotedblleft", "\u201d": "textquotedblright", "…": "ldots",
    "ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L",
}  # fmt: skip
_SPELLINGS = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*`"},
    **{char: f"$\\{name}$" for char, name in _FORMULAS.items()},
    **{char: f"\\{name}{{}}" for char, name in _COMMANDS.items()},
    **{'"': r'\texttt{"}', "°": r"$^\circ$", "²": "$^2$", "³": "$^3$", "\u2212": "$-$"},
}
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u", "\u0307": ".",
    "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c",
}  # fmt: skip


def latex_text(text: str) -> str:
    """Escape text as ASCII LaTeX. A character that LaTeX's fonts lack is given by its code point, as in <U+4E2D>."""
    escaped = "".join(map(_spelt, unicodedata.normalize("NFC", printable(text))))
    return re.sub(r"-(?=-)", "-{}", re.sub(r"(?<![^ (])-(?=\d)", "$-$", escaped))


def _spelt(char: str) -> str:
    if char in _SPELLINGS or char.isascii():
        return _SPELLINGS.get(char, char)
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return rf"\textless{{}}U+{ord(char):04X}\textgreater{{}}"
