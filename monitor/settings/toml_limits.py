"""Limits that are checked before TOML is parsed, since `tomllib` has none.

It recurses on brackets, needs memory as the square of a dotted key's length, and 1 kB for each table.
"""

import re

DEEPEST = 16
LONGEST_WORD = 250  # in any base, a whole number of this length still fits a float
MOST_MARKS = 100_000

TEXT_OR_COMMENT = re.compile(
    r'""".*?(?:"{3,5}|\Z)|"[^"\n]*"?' r"|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?" r"|#[^\n]*", re.DOTALL
)
LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{LONGEST_WORD + 1}}}")
LONG_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{DEEPEST}}}")
BRACKET = re.compile(r"[][{}]")


def limit_passed(text: str) -> str | None:
    """What is too much in this text, if anything."""
    unescaped = text.replace("\\\\", "__").replace('\\"', "__")
    bare = TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), unescaped)

    def line_of(found: re.Match[str]) -> int:
        return bare.count("\n", 0, found.start()) + 1

    if sum(map(bare.count, "[{=,.")) > MOST_MARKS:
        return f"it has more than {MOST_MARKS:,} brackets, keys, commas and dots; is it a recording?"
    if found := LONG_WORD.search(bare):
        return f"line {line_of(found)} has a number or key of more than {LONGEST_WORD} characters: shorten it"
    if found := LONG_KEY.search(bare):
        return f"line {line_of(found)} has a key of more than {DEEPEST} dotted parts: shorten it"
    depth = 0
    for found in BRACKET.finditer(bare):
        depth += 1 if found[0] in "[{" else -1
        if depth > DEEPEST:
            return f"line {line_of(found)} is more than {DEEPEST} brackets deep: close those that are open"
    return None
