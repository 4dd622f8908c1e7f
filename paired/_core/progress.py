"""Progress bars on standard error."""

import sys
from typing import Any

from paired._core.config import conf

_PATIENCE_SECONDS = 2.0
_LOG_INTERVAL_SECONDS = 10.0


def progress_bar(total: int | None, description: str, unit: str = "stars") -> Any:
    """A tqdm bar that obeys ``conf.progress``: use it in a ``with`` block and call ``update``."""
    from tqdm import tqdm

    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(
        total=total,
        desc=description,
        unit=unit if unit == "B" else f" {unit}",
        unit_scale=total is None or total >= 10_000,
        disable=conf.progress == "never" or (conf.progress == "auto" and not watched),
        delay=_PATIENCE_SECONDS if conf.progress == "auto" else 0,
        mininterval=0.2 if watched else _LOG_INTERVAL_SECONDS,
    )
