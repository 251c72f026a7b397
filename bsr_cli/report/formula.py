"""Parse the mathematics that users may write, which is a part of LaTeX's, and write it anew.

No command reaches an output unless it is named here, so none can read a file or run a program.
"""

import re
from html import escape
from typing import NamedTuple

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split(), strict=True))

# Only those that both plain LaTeX and matplotlib know.
_SIGN_NAMES = (
    "×times ·cdot ⋅cdot ÷div ±pm ∓mp ≤leq ≥geq ≠neq ≈approx ∼sim ≃simeq ≡equiv ∝propto ≪ll ≫gg "
    "→to ←leftarrow ↔leftrightarrow ⇒Rightarrow ⇔Leftrightarrow ↦mapsto ∞infty ∂partial ∇nabla "
    "∑sum ∏prod ∫int ∈in ∉notin ⊂subset ⊆subseteq ∪cup ∩cap ∀forall ∃exists ∅emptyset ⊗otimes "
    "⊕oplus ⊥perp ⊤top ∘circ ⋆star ∗ast ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ‖Vert ℓell "
    "…ldots ⋯cdots ′prime †dagger ϵepsilon ϑvartheta ϕphi ϱvarrho ςvarsigma µmu ∆Delta"
)
COMMANDS = GREEK | {entry[0]: entry[1:] for entry in _SIGN_NAMES.split()}
CHARACTERS = {name: character for character, name in reversed(COMMANDS.items())}
CHARACTERS |= {"le": "≤", "ge": "≥", "ne": "≠", "rightarrow": "→", "dots": "…", "|": "‖"}
CHARACTERS |= {"varepsilon": "ε", "varphi": "φ"}
_SPELLING = GREEK | {"−": "-", "×": "x", "≤": "<=", "≥": ">=", "²": "^2", "…": "...", "±": "+/-"}

_TOKEN = re.compile(
    r"\\(?:left|right)(?:\s*\.|(?![A-Za-z]))|\\text\s*\{[\w ,.;:()=/+-]*\}|\\[A-Za-z]+|\\.|\S",
    re.ASCII,
)
_SIZING = re.compile(r"\\(left|right)(\s*\.)?")  # with a dot, it stands for no bracket
_PLAIN_SIGNS = "+-=()[],./|<>!:;*?"
_ESCAPED = {r"\{": "{", r"\}": "}", r"\%": "%"}
_SPACES = {r"\,": 0.17, r"\;": 0.28, "\\ ": 0.33, r"\quad": 1}  # in ems
_MOST_DEPTH = 8
WORDS = ("sin", "cos", "tan", "exp", "log", "ln", "min", "max", "lim", "det", "sup", "inf")
ACCENTS = {"hat": "\u0302", "bar": "\u0304", "tilde": "\u0303", "dot": "\u0307", "vec": "\u20d7"}
FONTS = ("mathrm", "mathbf", "mathit", "mathcal")


class Formula(NamedTuple):
    tex: str  # for LaTeX and for matplotlib
    mathml: str
    plain: str


class FormulaError(ValueError):
    pass


def parse_formula(source: str) -> Formula:
    """Parse what stood between two dollar signs."""
    tokens = [t for t in _TOKEN.findall(source.replace("−", "-")) if not _SIZING.fullmatch(t)]
    tokens.reverse()
    formula = _row(tokens, 0)
    if tokens or not formula.tex:
        raise FormulaError("its braces do not pair up" if tokens else "it is empty")
    return formula


def spelt_out(text: str) -> str:
    return "".join(_SPELLING.get(character, character) for character in text)


def _row(tokens: list[str], depth: int) -> Formula:
    """Parse up to a closing brace. Tokens are taken off the end of the list."""
    parts = []
    while tokens and tokens[-1] != "}":
        base = Formula("{}", "<mrow></mrow>", "") if tokens[-1] in "^_" else _atom(tokens, depth)
        parts.append(_with_scripts(base, tokens, depth))
    return _joined(parts)


def _with_scripts(base: Formula, tokens: list[str], depth: int) -> Formula:
    scripts: dict[str, Formula] = {}
    while tokens and tokens[-1] in "^_'":
        mark = tokens.pop()
        if (place := mark.replace("'", "^")) in scripts:
            raise FormulaError(f"it has a double {mark}; group with braces")
        scripts[place] = _primes(tokens, depth) if mark == "'" else _argument(tokens, depth)
    if not scripts:
        return base
    ordered = [(mark, scripts[mark]) for mark in "_^" if mark in scripts]
    tag = "m" + "sub" * ("_" in scripts) + "sup" * ("^" in scripts)
    plain = (s.plain if s.plain.startswith("′") else mark + _grouped(s) for mark, s in ordered)
    return Formula(
        base.tex + "".join(f"{mark}{{{script.tex}}}" for mark, script in ordered),
        f"<{tag}>{base.mathml}{''.join(script.mathml for _, script in ordered)}</{tag}>",
        base.plain + "".join(plain),
    )


def _primes(tokens: list[str], depth: int) -> Formula:
    """Read on from a prime. As in TeX, further primes and an exponent share its place."""
    parts = [_sign("′")]
    while tokens[-1:] == ["'"]:
        parts.append(_sign(tokens.pop().replace("'", "′")))
    if tokens[-1:] == ["^"]:
        tokens.pop()
        parts.append(_argument(tokens, depth))
    return _joined(parts)


def _joined(parts: list[Formula]) -> Formula:
    tex, mathml, plain = ("".join(part[k] for part in parts) for k in range(3))
    return Formula(tex, f"<mrow>{mathml}</mrow>", plain)


def _argument(tokens: list[str], depth: int) -> Formula:
    found = _atom(tokens, depth + 1) if tokens else None
    if not (found and found.plain):
        raise FormulaError("an argument is missing")
    return found._replace(tex=found.tex[1:-1]) if found.tex.startswith("{") else found


def _atom(tokens: list[str], depth: int) -> Formula:
    if depth > _MOST_DEPTH:
        raise FormulaError("it is nested too deeply")
    token = tokens.pop()
    if token == "{":
        row = _row(tokens, depth + 1)
        if not tokens:
            raise FormulaError("its braces do not pair up")
        tokens.pop()
        return row._replace(tex=f"{{{row.tex}}}")
    if token.startswith("\\"):
        return _command(token, tokens, depth)
    if token in COMMANDS:
        return _sign(token)
    if token.isascii() and token.isalnum():
        tag = "mn" if token.isdigit() else "mi"
        return Formula(token, f"<{tag}>{token}</{tag}>", token)
    if token in _PLAIN_SIGNS:
        return _operator(token, token.replace("-", "−"))
    raise FormulaError(f"{token} is not allowed there")


def _command(token: str, tokens: list[str], depth: int) -> Formula:
    name = token[1:]
    if token.endswith("}") and token not in _ESCAPED:
        words = token[token.index("{") + 1 : -1].replace("_", " ")
        tex, mathml = words.replace(" ", "\\ "), words.replace(" ", "&nbsp;")
        return Formula(rf"\mathrm{{{tex}}}", f"<mtext>{mathml}</mtext>", words)
    if name in CHARACTERS:
        sign = _sign(CHARACTERS[name])
        return sign._replace(tex=f"{token} ") if name.startswith("var") else sign
    if token in _ESCAPED:
        return _operator(token, _ESCAPED[token])
    if token in _SPACES:
        return Formula(f"{token} ", f'<mspace width="{_SPACES[token]}em"></mspace>', " ")
    if name in WORDS:
        return Formula(f"{token} ", f'<mo lspace="0" rspace="0.17em">{name}</mo>', f"{name} ")
    if name == "frac":
        top, bottom = _argument(tokens, depth), _argument(tokens, depth)
        tex, plain = rf"\frac{{{top.tex}}}{{{bottom.tex}}}", f"{_grouped(top)}/{_grouped(bottom)}"
        return Formula(tex, f"<mfrac>{top.mathml}{bottom.mathml}</mfrac>", plain)
    if name not in ("sqrt", *ACCENTS, *FONTS):
        raise FormulaError(f"{token} is not among the commands that are allowed")
    if tokens[-1:] == ["["]:
        raise FormulaError(f"{token} takes no [option]")
    inner = _argument(tokens, depth)
    tex = f"{token}{{{inner.tex}}}"
    if name == "sqrt":
        return Formula(tex, f"<msqrt>{inner.mathml}</msqrt>", f"√{_grouped(inner)}")
    if name in ACCENTS:
        mark = "^¯~˙→"[list(ACCENTS).index(name)]
        over = f'<mover accent="true">{inner.mathml}<mo stretchy="false">{mark}</mo></mover>'
        return Formula(tex, over, inner.plain + ACCENTS[name])
    return Formula(tex, f'<mrow class="{name}">{inner.mathml}</mrow>', inner.plain)


def _sign(character: str) -> Formula:
    tex = f"\\{COMMANDS[character]} "
    if character.isalpha() or character in "∞∂∇":
        return Formula(tex, f"<mi>{character}</mi>", character)
    return _operator(tex, character)


def _operator(tex: str, character: str) -> Formula:
    tight = ' lspace="0" rspace="0"' * (character in "./|‖")
    return Formula(tex, f'<mo stretchy="false"{tight}>{escape(character)}</mo>', character)


def _grouped(formula: Formula) -> str:
    return formula.plain if formula.plain.isalnum() else f"({formula.plain})"
