"""Greek letters by name, for where they cannot be shown."""

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _NAMES.split(), strict=True))

_SPELLING = str.maketrans(GREEK | {"−": "-", "×": "x", "≤": "<=", "≥": ">=", "²": "^2", "…": "..."})


def spelt_out(text: str) -> str:
    return text.translate(_SPELLING)
