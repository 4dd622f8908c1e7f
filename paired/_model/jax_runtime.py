"""The one way in to JAX, which hangs if it is used in a child forked after it has started."""

import os
import sys
from typing import Any

from paired._core.errors import PairedError

_forked_from_running_jax = False


def load_jax() -> Any:
    """The ``jax`` module, imported on first use."""
    if _forked_from_running_jax:
        raise PairedError(
            "This process was forked from one that had started JAX, and JAX would hang here. Use "
            "threads, or start workers afresh with multiprocessing.get_context('spawn')."
        )
    import jax

    return jax


def _note_fork() -> None:
    global _forked_from_running_jax
    bridge = sys.modules.get("jax._src.xla_bridge")
    # JAX has no public way to ask this. If the name goes, refusing is safer than hanging.
    _forked_from_running_jax = bridge is not None and bool(getattr(bridge, "_backends", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
