"""One star's designation, in the spelling that the archives use."""

import re
import unicodedata

DR3 = "Gaia DR3"
DR2 = "Gaia DR2"
NAME = "name"

_LARGEST_ID = 2**63 - 1
# Above every TIC number, and below all but a handful of Gaia's ids.
_SURELY_GAIA = 2 * 10**10
_NUMBER = re.compile(r"[+-]?\d{1,40}(?P<fraction>[.,]\d*)?(?P<power>e[+-]?\d{1,2})?", re.I | re.A)
_GAIA = re.compile(r"(?:gaia[ _-]?)?(?:e?dr(?P<release>[23])[ _:-]*|(?<=gaia ))(?P<id>\S+)", re.I)
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))

# The number after "TOI-700." or "KOI-7." counts planets, and they share the star.
_CATALOGUES = {
    "HIP {}": r"HIP[ _-]*0*(\d+)",
    "TIC {}": r"TIC(?: ?ID)?[ _-]*0*(\d+)",
    "KIC {}": r"(?:KIC|KPLR)[ _-]*0*(\d+)",
    "EPIC {}": r"EPIC[ _-]*0*(\d+)",
    "HD {}": r"HD[ _-]*0*(\d+)",
    "TYC {}-{}-{}": r"TYC[ _]*0*(\d+)[ -]+0*(\d+)[ -]+(\d)",
    "2MASS J{}": r"2MASS[ _]*J?(\d{8}[+-]\d{7})",
    "TOI-{}": r"TOI[ _-]*0*(\d+)(?:\.\d+)?",
    "KOI-{}": r"(?:KOI[ _-]*K?|K(?=\d{5}\.))0*(\d+)(?:\.\d+)?",
}
_PATTERNS = {form: re.compile(pattern, re.I | re.A) for form, pattern in _CATALOGUES.items()}
_WELL_KNOWN = re.compile(
    r"(HIP|TIC|KIC|EPIC|HD|TYC|2MASS|TOI|KOI|HR|GJ|Gl|BD|CD|CPD|SAO|LHS|Kepler|K2|WASP|HAT-P)"
    r"[ +-]*J?\d",
    re.I,
)


def parse_designation(
    text: str, catalogue: str | None = None, exact_below: int = 2**53
) -> tuple[str, int | str]:
    """``(DR3, id)``, ``(DR2, id)`` or ``(NAME, name)``; the name is empty if `text` names nothing.

    A bare number belongs to `catalogue`. A Gaia id that was written as a float, and is too large
    to have survived that, raises `FloatingPointError`.
    """
    if not (text.isascii() and text.isdigit()):
        text = " ".join(unicodedata.normalize("NFKC", text).translate(_DASHES).split())
        # Spreadsheet users protect an id as '123 or ="123".
        text = re.sub(r"^(?:'(\d+)'?|=?\"(\d+)\")$", r"\1\2", text)
        if (gaia := _GAIA.fullmatch(text)) and _NUMBER.fullmatch(gaia["id"]):
            catalogue, text = DR2 if gaia["release"] == "2" else DR3, gaia["id"]

    number = _NUMBER.fullmatch(text)
    size = float(text.replace(",", ".")) if number else 0.0
    if number and catalogue is None and size >= _SURELY_GAIA:
        catalogue = DR3
    if number and catalogue in (DR3, DR2):
        is_float = bool(number["fraction"] or number["power"])
        return str(catalogue), _gaia_id(size, text, exact_below) if is_float else _in_range(
            int(text)
        )
    if number and (catalogue is None or size <= 0):
        return NAME, ""
    if number and size.is_integer():
        text = str(int(size))
    if catalogue not in (None, DR3, DR2) and re.match(r"[JK]?\d", text):
        return NAME, _standard_name(f"{catalogue} {text}") or _standard_name(text) or text
    return NAME, _standard_name(text) or text


def is_well_known(name: str) -> bool:
    """Whether a name is from a standard catalogue, and so cannot be someone's private label."""
    return _WELL_KNOWN.match(name) is not None


def _gaia_id(size: float, text: str, exact_below: int) -> int:
    # 3.87E+10 is small enough to be exact, but was printed without its last digits.
    if size >= exact_below or (size > 0 and "e" in text.lower()):
        raise FloatingPointError(text)
    return _in_range(int(size)) if size.is_integer() else 0


def _in_range(number: int) -> int:
    return number if 0 < number <= _LARGEST_ID else 0


def _standard_name(text: str) -> str | None:
    for form, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            return form.format(*match.groups())
    return None
