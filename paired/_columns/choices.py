"""Check the user's word on which column is which."""

from collections.abc import Mapping
from difflib import get_close_matches

from paired._columns.identifiers import ID_KEYS
from paired._columns.names import Choices
from paired._columns.schema import GAIA_COLUMNS
from paired._core.errors import InputError

_KEYS = (*GAIA_COLUMNS, *ID_KEYS, "epoch")


def check_choices(choices: Choices | None) -> None:
    """Refuse a misspelt key, which would leave some other column to be used in silence."""
    if choices is None:
        return
    if not isinstance(choices, Mapping):
        raise InputError("columns= takes a dictionary, such as {'radial_velocity_error': 'e_RV'}.")
    for key, own_name in choices.items():
        if key not in _KEYS:
            if own_name in _KEYS:
                hint = f"Gaia's name comes first: {own_name}={key}."
            elif close := get_close_matches(str(key).lower(), _KEYS, n=1):
                hint = f"Did you mean {close[0]}?"
            else:
                hint = f"It takes {', '.join(dict.fromkeys(_KEYS))}."
            raise InputError(f"--column (columns=) does not know {key!r}. {hint}")
        if own_name is not None and not isinstance(own_name, str):
            raise InputError(f"columns= takes the name of a column for {key}, or None.")
