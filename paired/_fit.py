"""`fit`: one star's companion as samples, with its report and its figure."""

from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
from astropy.table import Column, Row, Table

from paired._api.companions import CompanionsTask
from paired._api.epoch_fit import EpochFit
from paired._api.orbits import OrbitsTask
from paired._api.pipeline import Options, settings_of
from paired._api.report import Companion, Report, as_text, two_figures
from paired._core.epochs import DEFAULT_FLOOR
from paired._core.errors import InputError
from paired._core.public import public
from paired._core.settings import Choices, Epoch, MapChoice, Method, Radius, Settings
from paired._inference.samples import SAMPLES
from paired._model.calibration import UNKNOWN_PRIMARY
from paired._model.grids import PERCENTILES
from paired._model.kepler import semimajor_axis_of
from paired._model.prior import OrbitPrior
from paired._results.attach import attach
from paired._results.companions import PRIMARY_MASS
from paired._results.orbits import ELEMENTS
from paired._tables.frames import TableLike, as_table, is_instance
from paired._tables.physical import Given, Numbers, make_rng
from paired._tables.record import read_result

if TYPE_CHECKING:
    from astropy.units import UnitBase
    from matplotlib.figure import Figure

Star: TypeAlias = "TableLike | Row | str | int"

_COLUMNS = {
    "period": ("Orbital period", "d", "time.period"),
    "mass": ("The companion's mass", "solMass", "phys.mass"),
    "semiamp": ("The primary's K", "km / s", "spect.dopplerVeloc;src.var.amplitude"),
    "eccentricity": ("Eccentricity", None, "src.orbital.eccentricity"),
    "inclination": ("Inclination; 90 is edge-on", "deg", "src.orbital.inclination"),
    "omega": ("Argument of periastron", "deg", "src.orbital.periastron"),
    "semimajor_axis": ("Semi-major axis of the relative orbit", "AU", "phys.size.smajAxis"),
    "mass_ratio": ("The companion's mass over the primary's", None, "phys.mass;arith.ratio"),
    "luminous": ("Whether the companion is a main-sequence star", None, "meta.code"),
    "primary_mass": ("The star's own mass", "solMass", "phys.mass"),
}
_OFFSET = ("Systemic velocity, by this instrument", "km / s", "spect.dopplerVeloc")
_SHOWN = {
    "period": "Period (d)",
    "mass": "Mass (M\N{SUN})",
    "semiamp": "K (km/s)",
    "eccentricity": "Eccentricity",
    "inclination": "Inclination (°)",
}
_LOGARITHMIC = ("period", "mass", "semiamp")


@public
def fit(
    star: "Star | None" = None,
    *,
    velocities: TableLike | None = None,
    floor: Numbers = DEFAULT_FLOOR,
    unit: "str | UnitBase | None" = None,
    mass: "Numbers | None" = None,
    prior: OrbitPrior | None = None,
    seed: int | np.random.Generator | None = 0,
    fetch: bool = True,
    fetch_all: bool = False,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    columns: Choices | None = None,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    overwrite_columns: bool = False,
) -> "Posterior":
    """The posterior of one star's companion, as samples.

    Parameters
    ----------
    star : row, table of one row, str or int, optional
        Anything that `companions` takes, or a name or a Gaia DR3 id to look up.
    velocities : table, optional
        One star's epochs, as `orbits` takes them. The samples are then of their posterior, and
        `star` gives the primary's mass. Without `star`, `columns` names this table's columns, and
        the mass is by default the Sun's, to a factor of 1.6.
    floor, unit
        As for `orbits`.
    mass : float or `~astropy.units.Quantity`, optional
        The primary's. By default the one that `companions` used for this row, or would use.
    prior : `OrbitPrior`, optional
        What is assumed of the companion and its orbit.
    seed : int or `~numpy.random.Generator`, optional
        The same seed gives the same samples.
    method, noise_map, spread, columns, overwrite_columns, fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`.

    Returns
    -------
    `Posterior`

    Raises
    ------
    PairedError
        If `companions` would, if the table has more than one row, or if Gaia has no such star.

    Examples
    --------
    >>> import numpy as np
    >>> import paired
    >>> from astropy.table import Table
    >>> star = Table({"radial_velocity_error": [2.0], "rv_nb_transits": [20], "bp_rp": [0.82],
    ...               "phot_g_mean_mag": [8.2], "parallax": [20.0], "ruwe": [7.0]})
    >>> print(f"{np.median(paired.fit(star).samples['mass']):.1f} solar masses")
    0.4 solar masses
    """
    options = {**locals(), "columns": None if star is None else columns}
    task = FitTask.of(options)
    if star is None and velocities is None:
        raise InputError("fit needs a star, or its epochs as velocities=, or both.")
    report = None if star is None else task.report(star)
    if report and not report.is_found:
        raise InputError(
            f"{report.title}: {report.paragraphs['Verdict'].removeprefix('unknown. ')}"
        )
    if velocities is not None:
        options["columns"] = columns if star is None else None
        return task.with_epochs(report, as_table(velocities), OrbitsTask.of(options))
    assert report
    return Posterior(report, task.settings)


@dataclass(frozen=True)
class FitTask(CompanionsTask):
    """The task of `fit`. Its result is a `Report`."""

    rng: np.random.Generator

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that the arguments of `fit` ask for."""
        mass = Given.of("mass", options["mass"], options["columns"])
        return cls(settings_of(options, ("mass",)), mass, make_rng(options.get("seed", 0)))

    def report(self, star: Star) -> Report:
        """The report on a star in any of the forms that `fit` takes."""
        if isinstance(star, str | int | np.integer):
            if not self.settings.fetch:
                raise InputError(
                    f"{star!r} must be looked up: leave out fetch=False, or give its row."
                )
            task = replace(self, settings=replace(self.settings, columns={"name": "target"}))
            return task.report_on_row(Table({"target": [str(star)]}), 0, str(star))
        if isinstance(star, Row):
            return self.report_on_row(star.table, star.index, "")
        if is_instance(star, "pandas", "Series"):
            star = {name: [value] for name, value in star.items()}  # type: ignore[union-attr]
        if len(table := as_table(star)) != 1:
            raise InputError(
                f"fit takes one star, not {len(table):,}. Choose a row, or give "
                "epochs as velocities=."
            )
        return self.report_on_row(table, 0, "")

    def report_on_row(self, table: Table, index: int, name: str) -> Report:
        """The report on one row of a table, which as a whole shows best which column is which."""
        row = table[[index]]
        mass = self.mass.read(row)
        if self.mass.values is None and PRIMARY_MASS in row.colnames:
            mass = np.where(np.isnan(used := read_result(row, PRIMARY_MASS, "solMass")), mass, used)
        task = self.for_table(table).for_rows(row)
        return Report.of(name, task.fill_gaps(row), task.settings, mass, self.rng)

    def with_epochs(
        self, report: Report | None, velocities: Table, task: OrbitsTask
    ) -> "PosteriorOfEpochs":
        """The posterior of a star's epochs. Its report, if there is one, gives its mass."""
        if report and report.companion:
            primary = report.companion.primary_mass, 0.0
        elif self.mass.values is not None:
            primary = float(self.mass.cells(velocities[:1])[0]), 0.0
        else:
            primary = UNKNOWN_PRIMARY
        task = task.for_table(velocities)
        epochs = EpochFit.of(velocities, task, primary)
        record = {**task.record, "mass": primary[0], "ln_mass_width": primary[1]}
        return PosteriorOfEpochs(report, epochs, epochs.samples(SAMPLES, self.rng), record)


@public
class Posterior:
    """What `fit` gives. Printed, it is the text of ``paired explain``.

    The samples take for granted that there is a companion. Read `detected` first: where it is
    false, they show what could hide, which is mostly the prior.
    """

    def __init__(self, report: Report, settings: Settings) -> None:
        # Only plain values are kept, so that a pickle outlives the modules that made it.
        self._format, found = 1, report.companion
        self._title, self._paragraphs = report.title, report.paragraphs
        self._verdict, self._detected = report.verdict, found is not None and found.is_shown
        self._samples = None
        if found is not None:
            record = {**settings.record, "mass": found.primary_mass}
            self._samples = _table_of(_values_of(found), found.effective_size, record)

    @property
    def verdict(self) -> str:
        """As in ``paired_verdict``."""
        return self._verdict

    @property
    def detected(self) -> bool:
        """Whether the star shows an excess, in its velocity or in its position."""
        return self._detected

    @property
    def samples(self) -> Table:
        """Samples of equal weight, with units.

        The columns are ``period``, ``mass``, ``semiamp``, ``eccentricity``, ``inclination``,
        ``omega``, ``semimajor_axis``, ``mass_ratio`` and ``luminous``. Epochs add
        ``time_periastron``, ``gamma``, ``jitter`` and more (:doc:`/orbits`). Some samples repeat:
        ``meta["effective_size"]`` is the number of independent ones that they are worth.
        """
        if self._samples is None:
            raise InputError(
                f"{self._title} has no posterior: it lacks a colour or a mass, or has "
                "neither a velocity scatter nor a ruwe with a parallax."
            )
        return self._samples

    def plot(self) -> "Figure":
        """Draw the samples' period, mass, K, eccentricity and inclination, in every pair.

        With epochs, draw the series, the folded curve and the period's posterior instead.
        """
        from paired.plot._corner import Quantity, corner

        quantities = [
            Quantity(label, np.asarray(self.samples[name]), name in _LOGARITHMIC)
            for name, label in _SHOWN.items()
        ]
        caveat = "" if self.detected else ". No companion is seen: this is what could hide"
        return corner(quantities, f"{self._title}: {self.verdict}{caveat}")

    def __str__(self) -> str:
        return as_text(self._title, self._paragraphs)

    def __repr__(self) -> str:
        return f"<Posterior of {self._title}: {self.verdict}>"

    def _repr_html_(self) -> str:
        parts = [f"<h4>{escape(self._title)}</h4>"]
        for heading, text in self._paragraphs.items():
            parts.append(f"<p><b>{heading}:</b> {escape(text)}</p>")
        if self.detected:
            rows = ["<th></th>" + "".join(f"<th>p{percent}</th>" for percent in PERCENTILES)]
            for name, label in _SHOWN.items():
                values = map(
                    two_figures, np.percentile(np.asarray(self.samples[name]), PERCENTILES)
                )
                rows.append(f"<th>{label}</th>" + "".join(f"<td>{each}</td>" for each in values))
            parts.append(f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")
        return "\n".join(parts)


class PosteriorOfEpochs(Posterior):
    """The same, where the samples rest on epoch velocities."""

    def __init__(
        self,
        report: Report | None,
        epochs: EpochFit,
        values: dict[str, np.ndarray],
        record: dict[str, object],
    ) -> None:
        self._epochs = epochs
        self._samples = _table_of(values, min(epochs.posterior.sampler.effective, SAMPLES), record)
        self._title = report.title if report else epochs.name or "The star"
        of_gaia = report.paragraphs if report else {}
        self._paragraphs = {
            f"Gaia's {heading.lower()}": of_gaia[heading]
            for heading in ("Evidence", "Verdict")
            if heading in of_gaia
        }
        self._paragraphs["Epochs"] = str(epochs)
        if epochs.is_shown:
            low, middle, high = map(two_figures, np.percentile(values["mass"], [16, 50, 84]))
            self._paragraphs["Companion"] = (
                f"From the epochs, {middle} solar masses ({low} to {high} at 68%), beside a star "
                f"of {two_figures(np.median(values['primary_mass']))}. That leans on the prior, as "
                "velocities do not give the inclination."
            )

    @property
    def verdict(self) -> str:
        return self._epochs.verdict

    @property
    def detected(self) -> bool:
        return self._epochs.is_shown

    def plot(self) -> "Figure":
        from paired.plot._epochs import orbit_figure

        return orbit_figure(self._epochs, f"{self._title}: {self.verdict}")


def _table_of(values: dict[str, np.ndarray], worth: float, record: dict[str, object]) -> Table:
    known = {name: (text, unit, ucd) for name, (text, ucd, unit) in ELEMENTS.items()} | _COLUMNS
    columns = {}
    for name in [*(name for name in _COLUMNS if name in values), *values]:
        description, unit, ucd = known.get(name, _OFFSET)
        columns[name] = Column(values[name], unit=unit, description=description, meta={"ucd": ucd})
    return attach(
        Table(meta={"effective_size": round(worth)}), columns, step="fit", settings=record
    )


def _values_of(found: Companion) -> dict[str, np.ndarray]:
    orbits, companions = found.samples.orbits, found.samples.companions
    return {
        "period": found.period,
        "mass": found.mass,
        "semiamp": found.samples.semiamplitude,
        "eccentricity": orbits.eccentricity,
        "inclination": orbits.inclination,
        "omega": 360 * orbits.periastron,
        "semimajor_axis": semimajor_axis_of(found.period, found.primary_mass + found.mass),
        "mass_ratio": companions.mass_ratio,
        "luminous": companions.main_sequence,
    }
