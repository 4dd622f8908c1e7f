"""The task of `paired.fit`: gather all the evidence on one star, and report on it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike as OsPath
from typing import Self, TypeAlias

import numpy as np
from astropy.table import Row, Table

from paired._api.companion_report import OF_GAIA, Companion
from paired._api.companions import CompanionsTask, with_astrometry
from paired._api.epoch_fit import EpochFit
from paired._api.orbits import OrbitsTask
from paired._api.pipeline import Options, open_stars, prior_of, settings_of
from paired._api.report import Limits, Report
from paired._core.arrays import Floats, in_unit
from paired._core.dr4 import EPOCH_TIME
from paired._core.epochs import Epochs
from paired._core.errors import InputError, naming
from paired._core.flags import Flag
from paired._core.paths import PathLike
from paired._core.stars import Stars
from paired._files import read_table
from paired._inference.measured import Measured
from paired._inference.score import score
from paired._inference.terms import Term, Terms
from paired._model.calibration import UNKNOWN_PRIMARY
from paired._model.contrast import Contrast
from paired._model.ephemeris import Ephemeris
from paired._model.published import PublishedOrbits
from paired._results.companions import PRIMARY_MASS
from paired._results.summary import in_lines
from paired._tables.contrast import Band, read_contrasts
from paired._tables.frames import TableLike, as_table, is_instance
from paired._tables.meanings import column_name
from paired._tables.physical import Given, exact_ids, make_rng, read_argument
from paired._tables.published import read_published
from paired._tables.record import SIMULATION_STEP, VETTING_STEP, own_columns, read_result
from paired._tables.view import GaiaView

Star: TypeAlias = "TableLike | Row | str | int"
Curves: TypeAlias = "TableLike | PathLike | Sequence[TableLike | PathLike]"

_ESTIMATED_MASS_WIDTHS = (0.12, 0.3)  # in ln, of a dwarf and of a giant
_LISTED_PERIOD_ERROR = 1e-3  # of a period in a list, which may have been rounded
_OF_TRANSITS = re.compile(r"koi|tce|toi|pl_orbper|\(days\)", re.I)
_OF_GAIA = re.compile(r"gaia|rvs", re.I)
_ALIKE = 0.05  # in ln: of epochs that make Gaia's own count, span and scatter


@dataclass(frozen=True)
class FitTask(CompanionsTask):
    """The task of `paired.fit`. Its result is a `Report`."""

    ln_mass_width: float | None  # None if the user gave no mass
    ephemeris: Ephemeris | bool  # or whether to look for a period in the row
    velocities: Table | None
    of_epochs: OrbitsTask
    contrasts: tuple[Contrast, ...]
    rng: np.random.Generator
    tell: Callable[[str], object] = str  # is told which columns were read

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that the arguments of `paired.fit` ask for."""
        mass, error = _measurement(options["mass"], "mass", "solMass")
        # Without a star, ``columns=`` is for its epochs.
        columns = options["columns"] if options["star"] is not None else None
        of_epochs = {**options, "columns": options["columns"] if options["star"] is None else None}
        velocities = options["velocities"]
        if options["star"] is None and velocities is None:
            raise InputError("fit needs a star, or its epochs as velocities=, or both.")
        return cls(
            settings_of({**options, "columns": columns}, ("mass", "period")),
            Given.of("mass", mass, columns),
            None if mass is None else error / mass,
            _read_ephemeris(options),
            None if velocities is None else as_table(velocities),
            OrbitsTask.of(of_epochs),
            _read_curves(options["contrast"], options["band"]),
            make_rng(options.get("seed", 0)),
        )

    def report(self, star: "Star | None") -> Report:
        """The report on a star in any of the forms that `paired.fit` takes."""
        if star is None:
            return self._report("", None, Stars.of(1, {}), self.mass.read(Table({"row": [0]})))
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
                f"fit takes one star, not {len(table):,}. Choose a row, or give epochs as "
                "velocities=."
            )
        return self.report_on_row(table, 0, "")

    def report_on_row(self, table: Table, index: int, name: str) -> Report:
        """The report on one row of a table, which as a whole shows best which column is which."""
        task = self.for_table(table).for_rows(table[[index]])
        row = task.fill_gaps(table[[index]])
        mass = task.mass.read(row)
        if self.ln_mass_width is None and np.isfinite(mass[0]):
            task = replace(task, ln_mass_width=0.0)
        if self.mass.values is None and PRIMARY_MASS in row.colnames:
            mass = np.where(np.isnan(used := read_result(row, PRIMARY_MASS, "solMass")), mass, used)
        if self.ephemeris is True:
            task = replace(task, ephemeris=self._listed_ephemeris(row) or False)
        view = GaiaView(row, task.settings.columns)
        stars = with_astrometry(open_stars(view, task.settings.method), view, task.settings)
        ids = exact_ids(view)
        self.tell(in_lines(task.sources(row)))
        return task._report(
            name,
            None if ids is None or not ids.count() else int(ids[0]),
            stars,
            mass,
            read_published(row),
        )

    def _report(
        self,
        name: str,
        source_id: int | None,
        stars: Stars,
        mass: Floats,
        published: PublishedOrbits | None = None,
    ) -> Report:
        settings, has_row = self.settings, published is not None
        scores = score(stars, replace(settings, semiamplitude_below=1))
        star, width = Measured.of(stars, scores, mass, published), self.ln_mass_width or 0.0
        if self.velocities is not None and self.ln_mass_width is None:
            # Epochs can be so sharp that the primary's mass is what is least known.
            width = _ESTIMATED_MASS_WIDTHS[int(star.hosts.excess_light[0] > 0)]
            if np.isnan(star.hosts.mass[0]):
                mass, width = np.array(UNKNOWN_PRIMARY[:1]), UNKNOWN_PRIMARY[1]
                star = Measured.of(stars, scores, mass, published)
        if (
            self.contrasts
            and not star.gaia.parallax[0] > 0
            and not scores.flags[0] & Flag.NOT_FOUND
        ):
            raise InputError(
                "A contrast curve needs the star's parallax, to turn arcseconds into AU, and this "
                "star has none above 0. Give its row with a parallax, or leave out the curve."
            )
        terms = Terms(star, prior_of(settings), width, contrasts=self.contrasts)
        if isinstance(self.ephemeris, Ephemeris):
            terms = replace(terms, ephemeris=self.ephemeris)
        epochs = None
        if self.velocities is not None:
            epochs = EpochFit.of(self.velocities, self.of_epochs, terms.primary)
            are_gaias = _are_gaias(epochs, self.velocities, star)
            terms = replace(terms, epochs=epochs.epochs, has_gaias_epochs=are_gaias)
            terms.remember(epochs.posterior)
        is_weighed = terms.present & ~Term.EPHEMERIS and np.isfinite(star.hosts.mass[0])
        companion = Companion.of(terms, epochs, self.rng) if is_weighed else None
        # The limits know nothing of the other evidence.
        has_limits = np.isfinite(star.pvalue[0]) and terms.present in OF_GAIA
        return Report(
            name or (epochs.name if epochs and not has_row else ""),
            source_id,
            stars if has_row else None,
            scores,
            Limits.of(star, settings) if has_limits else None,
            companion,
        )

    def _listed_ephemeris(self, row: Table) -> Ephemeris | None:
        """The row's own period, unless it is the truth behind a simulation."""
        is_vetted = "vetting_period" in own_columns(row, VETTING_STEP)
        name = "vetting_period" if is_vetted else column_name(row, "period", self.mass.choices)
        if name is None or (
            own_columns(row, SIMULATION_STEP) and not _OF_TRANSITS.search(name) and not is_vetted
        ):
            return None
        (period,) = Given.of("period", name, None).read(row)
        transits = is_vetted or bool(_OF_TRANSITS.search(name))
        if "tran_flag" in row.colnames:  # the Exoplanet Archive lists planets of any kind
            transits = bool(read_result(row, "tran_flag")[0] != 0)
        return (
            None if np.isnan(period) else Ephemeris(period, _LISTED_PERIOD_ERROR * period, transits)
        )


def _measurement(given: object, name: str, unit: str) -> tuple[float | None, float]:
    """A value, or a value and its error. The value is None if there is none."""
    if given is None:
        return None, 0.0
    is_pair = isinstance(given, tuple | list) or getattr(given, "ndim", 0) == 1
    parts = list(given) if is_pair else [given]  # type: ignore[call-overload]
    values = [float(each) for part in parts for each in in_unit(part, unit, name)]
    value, error = (*values, 0.0)[:2] if len(values) in (1, 2) else (np.nan, np.nan)
    if name != "transit_time" and np.isfinite(value):
        read_argument(value, name)
    if not (np.isfinite(value) and 0 <= error < (np.inf if name == "transit_time" else value)):
        raise InputError(
            f"{name} must be a number, or a number and its smaller error, not {given!r}."
        )
    return value, error


def _read_ephemeris(options: Options) -> Ephemeris | bool:
    given, transit = options["period"], options["transit_time"]
    if given is None or given is False:
        if transit is not None:
            raise InputError("transit_time needs the period too: give period= (--period).")
        return given is None
    period, period_err = _measurement(given, "period", "d")
    assert period
    time, time_err = _measurement(getattr(transit, "jd", transit), "transit_time", "d")
    return Ephemeris(
        period, period_err, time is not None, np.nan if time is None else time, time_err
    )


def _read_curves(
    given: "Curves | None", band: "Band | Sequence[Band | None] | None"
) -> tuple[Contrast, ...]:
    """The curves of all the tables and files, with one `band` for each, or one for all."""
    sources = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    is_list = isinstance(band, list | tuple) or np.ndim(band) == 1  # type: ignore[arg-type]
    bands: list[Band | None] = list(band) if is_list else [band]  # type: ignore[arg-type]
    if band is not None and not sources:
        raise InputError("band is that of a contrast curve: give contrast= (--contrast) too.")
    if len(bands) not in (1, len(sources)):
        raise InputError(f"Give one band, or one for each of the {len(sources)} contrast curves.")
    curves: list[Contrast] = []
    for at, source in enumerate(sources):
        is_file = isinstance(source, str | OsPath)
        table = read_table(source) if is_file else as_table(source)  # type: ignore[arg-type]
        with naming(source if is_file else f"contrast[{at}]" if sources[1:] else "contrast"):
            curves += read_contrasts(table, bands[at % len(bands)], len(bands) < len(sources))
    # The same curve twice is no more evidence.
    unique = {(c.wavelength, c.separation.tobytes(), c.delta_mag.tobytes()): c for c in curves}
    return tuple(unique.values())


def _are_gaias(fit: EpochFit, table: Table, star: Measured) -> bool:
    """Whether some of the epochs are those that Gaia's summaries were made from."""
    if any(map(_OF_GAIA.search, fit.instruments)) or {
        "transit_id",
        "rv_obs_time",
        EPOCH_TIME,
    } & set(table.colnames):
        return True
    return any(
        _summarise_alike(fit.epochs[fit.epochs.instrument == n], star)
        for n in fit.posterior.instruments
    )


def _summarise_alike(epochs: Epochs, star: Measured) -> bool:
    """Whether one instrument's first epochs have the star's count, span and scatter."""
    n = int(star.hosts.n_transits[0])
    if not n or len(epochs) < n:
        return False
    ours = np.array([np.ptp(epochs.time[:n]), np.std(epochs.velocity[:n])]) + 1e-9
    ln_ratios = np.log(ours) - [np.log(star.gaia.duration[0] + 1e-9), star.ln_rms[0]]
    # Where the span is not known, the count and the scatter must agree closely.
    if np.isnan(ln_ratios[0]):
        return len(epochs) == n and abs(ln_ratios[1]) < _ALIKE / 2
    return bool(np.abs(ln_ratios).max() < _ALIKE)
