"""The languages that Whisper knows: ISO 639-1 codes, but for haw, jw and yue."""

from streambss.errors import StreambssError

_CODES = """
af am ar as az ba be bg bn bo br bs ca cs cy da de el en es et eu fa fi fo fr gl gu ha haw he hi hr ht hu hy
id is it ja jw ka kk km kn ko la lb ln lo lt lv mg mi mk ml mn mr ms mt my ne nl nn no oc pa pl ps pt ro ru sa
sd si sk sl sn so sq sr su sv sw ta te tg th tk tl tr tt uk ur uz vi yi yo yue zh
"""
LANGUAGES = tuple(_CODES.split())


def check_language(code: str | None) -> None:
    """Refuse a code that no Whisper model knows. None asks for the language to be detected."""
    if code is None or code in LANGUAGES:
        return
    stem = code.lower().replace("_", "-").partition("-")[0]
    remedy = f"Use {stem}" if stem in LANGUAGES else f"Use one of {', '.join(LANGUAGES)}"
    raise StreambssError(f"Whisper has no language {code!r}. {remedy}, or leave --language out to have it detected.")
