"""Overrides as users type them, in the form that Hydra's grammar wants."""

import re

# One override, whose value Hydra's grammar might reject although it is an ordinary path.
_PLAIN_OVERRIDE = re.compile(r"(\+{0,2}[\w.]+)=([^'\"\[{].*)", re.DOTALL)
_NEEDS_QUOTES = re.compile(r"[^\x00-\x7f]|[()\[\]'~=&#!;]")
# Hydra would read 2027_01_02 or 3e-4 as a number, and name the file after its value.
_NAME_KEY = re.compile(r"out|runs|codebook|log|powers|.*\.(path|codebook)|wandb\.(?!mode).*")
_NUMBER = re.compile(r"[+-]?[\d_.]+(e[+-]?\d+)?", re.IGNORECASE)
_LISTED_NUMBER = re.compile(rf"(?<=[\[,]) *({_NUMBER.pattern}) *(?=[,\]])", re.IGNORECASE)
_HYDRA_FUNCTION = re.compile(r"(range|choice|glob|interval|sort|shuffle|tag|int|float|str)\(.*\)")


def quoted(override: str, sweeping: bool = False) -> str:
    """Quote accents, brackets and the like, which Hydra takes only inside quotes."""
    key, _, value = override.partition("=")
    if _NAME_KEY.fullmatch(key) and value.startswith("[") and not {*"'\"$"} & {*value}:
        return f"{key}=" + _LISTED_NUMBER.sub(r'"\1"', value)
    match = _PLAIN_OVERRIDE.fullmatch(override)
    if not match or "${" in override or _HYDRA_FUNCTION.fullmatch(match[2]):
        return override
    values = match[2].split(",") if sweeping else [match[2]]
    comma_in_path = not sweeping and "," in match[2] and "/" in match[2]
    numeric_name = _NAME_KEY.fullmatch(match[1]) and any(map(_NUMBER.fullmatch, values))
    if not (comma_in_path or numeric_name or _NEEDS_QUOTES.search(match[2])):
        return override
    return f"{match[1]}=" + ",".join('"' + value.replace('"', r"\"") + '"' for value in values)
