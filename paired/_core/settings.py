"""The user's choices: those that last, in ``paired.conf``, and those of one run, in `Settings`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Literal, TypeAlias

from astropy import units as u
from astropy.config import ConfigItem, ConfigNamespace

from paired._core.errors import InputError
from paired._core.gaia import RELEASE, Release

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.time import Time
    from astropy.units import Quantity

    from paired._api.noise_map import NoiseMap
    from paired._model.prior import OrbitPrior

Choices = Mapping[str, str | None]
"""The user's own word on columns: our name to theirs, or to None for "I have none"."""

MapChoice: TypeAlias = "NoiseMap | str | os.PathLike[str] | None"
Radius: TypeAlias = "Quantity | str | float"
Centre: TypeAlias = "SkyCoord | str"
Epoch: TypeAlias = "Time | str | float"
Method: TypeAlias = Literal["all", "paper"]
"""What is weighed: all that Gaia publishes on a star, or its velocity error alone."""

DEFAULT_BELOW = 0.01
"""Stars with a p-value below this get a semi-amplitude."""


class _Item(ConfigItem):
    rootname = "paired"

    def __init__(self, default: object, description: str, cfgtype: str | None = None) -> None:
        super().__init__(default, description, cfgtype, module="paired")

    if TYPE_CHECKING:  # astropy's has no annotations, so ``conf.timeout = 30`` would be an error

        def __set__(self, namespace: object, value: object) -> None: ...

    def set(self, value: object) -> None:
        """Take paths and times too, which astropy's text settings would refuse."""
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        elif isinstance(value, u.Quantity) and value.unit.is_equivalent(u.s):
            value = float(value.to_value(u.s))
        super().set(value)


class Conf(ConfigNamespace):
    """Settings for `paired`. Each is read when it is needed, so ``conf.set_temp`` works."""

    tap_url = _Item(
        "https://gea.esac.esa.int/tap-server/tap",
        "The TAP service with Gaia: a URL, or one of esa, ari, aip, noirlab, vizier.",
    )
    tap_table = _Item("", "The service's table of DR3's sources. Empty means its usual name.")
    dr4_table = _Item("", "The same for DR4. Its other tables are looked for in that schema.")
    datalink_url = _Item(
        "https://gea.esac.esa.int/data-server/data", "The service with DR4's epoch velocities."
    )
    simbad_url = _Item(
        "https://simbad.cds.unistra.fr/simbad/sim-tap", "The TAP service that resolves names."
    )
    zenodo_url = _Item("https://zenodo.org", "The server that holds the published catalogue.")
    timeout = _Item(90.0, "Seconds to wait for any one request.")
    busy_wait = _Item(300.0, "Seconds to keep trying while a server is busy.")
    noise_map = _Item("", "Path of the default noise map. Empty means the packaged one.")
    dr4_noise_map = _Item("", "The same for DR4. Empty means one that is fitted on first use.")
    progress = _Item(
        ["auto", "always", "never"],
        "When to show progress bars. 'auto' shows them for long jobs in a terminal or notebook.",
    )


conf = Conf()


@dataclass(frozen=True, kw_only=True)
class TableSettings:
    """The part of `Settings` that the science never reads, and that needs no noise map."""

    # How a table is opened and closed.
    columns: Choices | None = None
    overwrite_columns: bool = False
    in_parts: bool = False  # if so, every part must come out with the same columns
    # How the archive fills its gaps.
    fetch: bool = True
    fetch_all: bool = False  # also for a table that could be scored without
    tap_url: str | None = None
    radius: "Radius | None" = None
    epoch: "Epoch | None" = None
    release: Release | None = None  # None leaves it to the table

    @property
    def record_of_columns(self) -> dict[str, object]:
        """The user's choice of columns, which later steps keep to."""
        return {"chosen": dict(self.columns)} if self.columns else {}


@dataclass(frozen=True)
class Settings(TableSettings):
    """The arguments of `paired.annotate`, once they have been checked."""

    noise_map: "NoiseMap"
    method: Method = "all"
    spread: bool = True
    prior: "OrbitPrior | None" = None  # None for the method's own
    semiamplitude_below: float | None = DEFAULT_BELOW  # None for no semi-amplitudes
    notes: bool | None = None  # None leaves it to the table's length
    has_default_map: bool = False  # so that another release may have its own

    @property
    def record(self) -> dict[str, object]:
        """What a result records of the science. The paper's method goes unnamed, as it began."""
        named: dict[str, str] = {} if self.method == "paper" else {"method": self.method}
        if named or self.noise_map.release != RELEASE.name:
            named["release"] = self.noise_map.release
        checksum = self.noise_map._checksum_for(self.method)
        return {"noise_map": checksum, "spread": self.spread, **named, **self.record_of_prior}

    @property
    def record_of_prior(self) -> dict[str, object]:
        """The arguments that make the user's prior again, if there is one."""
        return {} if self.prior is None else {"prior": self.prior._changes()}


def check_threshold(value: object, name: str) -> float:
    """A threshold on the p-value, as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must be a p-value from 0 to 1, not {value!r}.")
    return float(value)


def check_method(value: object) -> Method:
    """The name of a method."""
    if isinstance(value, str) and value in ("all", "paper"):
        return "all" if value == "all" else "paper"
    raise InputError(f'method must be "all" or "paper", not {value!r}.')
