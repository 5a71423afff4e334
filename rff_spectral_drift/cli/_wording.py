"""The library's messages name options as Python does. On the command line they are flags."""

import re

_COMPOUND = "p_val|min_effect|block_size|n_permutations|n_features|header_row|date_format"
# These are ordinary words too, and count only where a message gives them as options.
_WORDS = (
    "groups|period|timezone|categorical|include|kernels|seed|encoding|separator|decimal|missing"
    "|sheet"
)
_PARTS = re.compile(
    rf"""(?P<quoted>(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
    |(?P<python>Derive\ features\ from\ them\ with\ preprocess_fn,\ or\ name)
    |(?P<advice>,\ for\ example\ to\ an\ embedding\ with\ preprocess_fn)
    |(?:the\ detector's\ option\ )?(?<![\w-])(?P<option>
        (?:{_COMPOUND})\b
        |(?:(?<=\bin\ )|(?<=\b[Ss]et\ )|(?<=\boption\ ))(?:{_WORDS})\b
        |^(?:{_WORDS})(?=:|\ names)
    )""",
    re.VERBOSE,
)


def with_flags(message: str) -> str:
    """Users' own text, which messages put in quotes, stays as it is."""

    def reworded(found: re.Match[str]) -> str:
        if found["option"]:
            return "--" + found["option"].replace("_", "-")
        return found["quoted"] or ("Name" if found["python"] else "")

    # As flags, these two need no comma between them.
    return _PARTS.sub(reworded, message).replace(", period='1d'.", " --period=1d.")
