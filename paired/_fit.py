"""`fit`: one star's companion from all that is known, as samples, words and figures."""

import json
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from astropy import units as u
from astropy.table import Column, Table

from paired import _files
from paired._api.companion_report import TERM_NAMES, two_figures
from paired._api.epoch_fit import SeriesView, likeliest
from paired._api.fitting import Curves, FitTask, Star
from paired._api.handover import joker_samples, radvel_parameters
from paired._api.report import Report, as_text
from paired._core.arrays import Floats, in_unit
from paired._core.epochs import DEFAULT_FLOOR, Elements
from paired._core.errors import InputError, warn
from paired._core.paths import PathLike
from paired._core.public import public
from paired._core.settings import Choices, Epoch, MapChoice, Method, Radius
from paired._inference.planning import information, is_period_open, predicted
from paired._model.grids import PERCENTILES
from paired._model.prior import OrbitPrior
from paired._results.attach import attach
from paired._results.orbits import ELEMENTS
from paired._tables.contrast import Band
from paired._tables.frames import TableLike
from paired._tables.physical import Numbers, check_count

if TYPE_CHECKING:
    from astropy.time import Time
    from matplotlib.figure import Figure

POSTERIOR_FORMAT = 1
_KEY = "POSTERIOR"
_ENDINGS = (".ecsv", ".fits", ".h5", ".hdf5", ".parquet")
_COLUMNS = {name: (text, unit, ucd) for name, (text, ucd, unit) in ELEMENTS.items()} | {
    "mass": ("The companion's mass", "solMass", "phys.mass"),
    "inclination": ("Inclination; 90 is edge-on", "deg", "src.orbital.inclination"),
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
_USUAL_ERROR = 0.1  # km/s, where there are no epochs to go by
_MOST_TIMES = 100_000
_GAIA_SPAN = 1000.0  # days, roughly: it only sets which periods count as one
_SURE_PERIOD = 0.5
_ORIGINS = {"jd": (2.3e6, 2.6e6), "mjd": (3e4, 8e4)}


@public
def fit(
    star: "Star | None" = None,
    *,
    velocities: TableLike | None = None,
    contrast: "Curves | None" = None,
    band: "Band | Sequence[Band | None] | None" = None,
    period: "Numbers | bool | None" = None,
    transit_time: "Numbers | Time | None" = None,
    mass: "Numbers | None" = None,
    prior: OrbitPrior | None = None,
    seed: int | np.random.Generator | None = 0,
    floor: Numbers = DEFAULT_FLOOR,
    unit: "str | u.UnitBase | None" = None,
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
    release: str | None = None,
) -> "Posterior":
    """The posterior of one star's companion, from any mix of evidence.

    Parameters
    ----------
    star : row, table of one row, str or int, optional
        Anything that `companions` takes, or a name or a Gaia DR3 id to look up.
    velocities : table, optional
        One star's epochs, as `orbits` takes them. If they are Gaia's own, the scatter that was
        made from them is left out. Without `star`, `columns` names this table's columns.
    contrast : table or path, or a list of them, optional
        The limits of images that showed no companion: separation against magnitude difference.
        :doc:`/fit` has the columns. The star needs a parallax.
    band : str or `~astropy.units.Quantity`, or a list of them, optional
        The filter or wavelength of curves that do not name theirs, such as "Ks" or "832 nm".
    period : float, `~astropy.units.Quantity` or (value, error), optional
        The companion's, in days. By default that of the row, if it has one; False ignores that.
    transit_time : float, `~astropy.time.Time` or (value, error), optional
        A time at which the companion transits, in the epochs' own system. It needs `period`.
    mass : float, `~astropy.units.Quantity` or (value, error), optional
        The primary's. By default the one that `companions` used for this row, or would use; and
        with no `star`, the Sun's to a factor of 1.6.
    prior : `OrbitPrior`, optional
        What is assumed of the companion and its orbit.
    seed : int or `~numpy.random.Generator`, optional
        The same seed gives the same samples.
    floor, unit
        As for `orbits`.
    method, noise_map, spread, columns, overwrite_columns, fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.

    Returns
    -------
    `Posterior`

    Raises
    ------
    PairedError
        If `companions` would, if the table has more than one row, or if Gaia has no such star.

    Warns
    -----
    PairedWarning
        If some of the evidence disagrees with the rest, or few independent samples fit it.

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
    task = FitTask.of(locals())
    if not (report := task.report(star)).is_found:
        reason = next(iter(report.paragraphs.values())).removeprefix("unknown. ")
        raise InputError(f"{report.title}: {reason}")
    return posterior_of(report, task)


def posterior_of(report: Report, task: FitTask) -> "Posterior":
    """What a user keeps of a report."""
    return Posterior(_facts_of(report), _samples_of(report, task))


def _facts_of(report: Report) -> dict[str, Any]:
    """All but the samples, as the plain values that JSON holds."""
    found = report.companion
    facts = {
        "format": POSTERIOR_FORMAT,
        "title": report.title,
        "paragraphs": report.paragraphs,
        "verdict": report.verdict,
        "detected": bool(found and found.is_shown),
    }
    if found:
        facts["probabilities"] = found.probabilities
        facts["evidence"] = [
            [TERM_NAMES[term], *moved, term in found.joint.at_odds]
            for term, moved in found.joint.weighings.items()
        ]
        facts["series"] = report.series and report.series.plain()
    return facts


def _samples_of(report: Report, task: FitTask) -> Table | None:
    if not (found := report.companion):
        return None
    values, columns = found.values(), {}
    for name in dict.fromkeys([*_SHOWN, *values]):
        description, unit, ucd = _COLUMNS.get(name, _OFFSET)
        columns[name] = Column(values[name], unit=unit, description=description, meta={"ucd": ucd})
    mass, width = found.terms.primary
    record = {**task.settings.record, "mass": mass, "ln_mass_width": width}
    if found.epochs:
        record |= task.of_epochs.for_table(task.velocities).record
    if task.contrasts:
        record["contrast_bands"] = [curve.band for curve in task.contrasts]
    table = Table(meta={"effective_size": round(found.joint.effective_size)})
    return attach(table, columns, step="fit", settings=record)


@public
class Posterior:
    """What `fit` gives. Printed, it is the text of ``paired explain``.

    The samples take for granted that there is a companion. Read `detected` first: where it is
    false, they show what could hide, which is mostly the prior.
    """

    def __init__(self, facts: dict[str, Any], samples: Table | None) -> None:
        # Only plain values are kept, so that a pickle outlives the modules that made it.
        self._facts, self._samples = facts, samples

    @property
    def verdict(self) -> str:
        """As in ``paired_verdict``: ``binary`` if the epochs show one, and else Gaia's."""
        return str(self._facts["verdict"])

    @property
    def detected(self) -> bool:
        """Whether the evidence shows a companion."""
        return bool(self._facts["detected"])

    @property
    def samples(self) -> Table:
        """Samples of equal weight, with units.

        The columns are ``period``, ``mass``, ``semiamp``, ``eccentricity``, ``inclination``,
        ``omega``, ``time_periastron``, ``mass_function``, ``mass_ratio``, ``primary_mass``,
        ``semimajor_axis`` and ``luminous``. Epochs add ``gamma``, ``jitter`` and more
        (:doc:`/orbits`). Some samples repeat: ``meta["effective_size"]`` is the number of
        independent ones that they are worth.
        """
        if self._samples is None:
            raise InputError(
                f"{self._facts['title']} has no posterior: it lacks a colour or a mass, or has "
                "neither a velocity scatter nor a ruwe with a parallax."
            )
        return self._samples

    @property
    def prob_companion(self) -> float:
        """The probability of any companion that the prior allows; 1 if its period was given."""
        return float(self._of_samples("probabilities")["companion"])

    @property
    def prob_substellar(self) -> float:
        """If there is a companion, the probability that it is under 0.075 solar masses."""
        return float(self._of_samples("probabilities")["substellar"])

    @property
    def prob_dark(self) -> float:
        """And that it is dark, and too massive for an unseen main-sequence star."""
        return float(self._of_samples("probabilities")["dark"])

    @property
    def evidence(self) -> Table:
        """A row for each kind of evidence, with what it did beside the others.

        ``odds`` is its factor on the odds of a companion. ``period_range`` and ``mass_range`` are
        the ranges of ln P and ln m with it, over those without. ``agreement`` is its probability
        given the others, over that before them; it ``disagrees`` if that is under 0.001.
        """
        names = "evidence", "odds", "period_range", "mass_range", "agreement", "disagrees"
        table = Table(rows=self._of_samples("evidence"), names=names)
        for name in names[1:-1]:
            table[name].format = ".2g"
        return table

    def predict(self, times: "Numbers | Time") -> u.Quantity:
        """Each sample's velocity at each time, of shape (samples, times).

        Times are in the epochs' own system, and velocities on the scale of the instrument with the
        most of them. With no epochs they are Julian dates, and about the centre of mass.
        """
        return predicted(self._orbits(), self._days(times, "times")).T * (u.km / u.s)

    def next_times(
        self,
        start: "Numbers | Time",
        stop: "Numbers | Time",
        *,
        step: "Numbers | None" = None,
        count: int = 1000,
        error: "Numbers | None" = None,
        about: Literal["period", "orbit"] | None = None,
    ) -> Table:
        """Rank times by how much one more velocity would teach.

        Parameters
        ----------
        start, stop : float or `~astropy.time.Time`
            As for `predict`. Whether the star is up is not considered.
        step : float or `~astropy.units.Quantity`, optional
            Days between the times tried: 1 for the same hour of each night.
        count : int
            The number of times tried, if there is no `step`.
        error : float or `~astropy.units.Quantity`, optional
            Of the new velocity, in km/s. By default the median of the epochs'.
        about : {"period", "orbit"}, optional
            What to learn of. By default the period until it is known to 1%, and then the orbit.

        Returns
        -------
        `~astropy.table.Table`
            The best first: ``time``, the ``information`` expected in bits, and percentiles 16, 50
            and 84 of the ``velocity``.
        """
        (first, *more), (last, *others) = self._days(start, "start"), self._days(stop, "stop")
        if more or others or not first < last:
            raise InputError(f"start and stop must be two times, in order, not {start} and {stop}.")
        if step is None:
            times = np.linspace(first, last, min(check_count(count, "count"), _MOST_TIMES))
        elif (days := _positive(step, "d", "step")) < (last - first) / _MOST_TIMES:
            raise InputError(f"A step of {days:g} days gives over {_MOST_TIMES:,} times.")
        else:
            times = np.arange(first, last + 1e-6 * days, days)
        orbits, series = self._orbits(), self._facts["series"]
        if not series:
            warn("With no epochs, the first velocity only sets the zero: any time will do.")
        usual = np.median(series["error"]) if series else _USUAL_ERROR
        if about not in (None, "period", "orbit"):
            raise InputError(f"about must be 'period' or 'orbit', not {about!r}.")
        noise = _positive(usual if error is None else error, "km / s", "error")
        of_period = about == "period" if about else is_period_open(orbits)
        bits = information(orbits, times, noise, of_period=of_period)
        order = np.argsort(-bits, kind="stable")
        table = Table({"time": times[order] * u.d, "information": bits[order] * u.bit})
        blocks = np.array_split(times[order], 1 + len(times) // 1000)
        spreads = [
            np.percentile(predicted(orbits[:1000], each), [16, 50, 84], axis=1) for each in blocks
        ]
        for percent, values in zip((16, 50, 84), np.hstack(spreads), strict=True):
            table[f"velocity_p{percent}"] = values * (u.km / u.s)
        for column in table.itercols():
            column.format = ".3f" if column.name == "time" else ".2f"
        return table

    def to_radvel(self, sample: int | None = None, *, basis: str = "per tc secosw sesinw k") -> Any:
        """One orbit as ``radvel.Parameters``, in m/s and in the times of `predict`.

        Parameters
        ----------
        sample : int, optional
            A row of `samples`. By default a typical one of the most probable period.
        basis : str
            Any of radvel's.

        Returns
        -------
        ``radvel.Parameters``
            With ``gamma`` and ``jit``; for several instruments, ``gamma_NAME`` and ``jit_NAME``.
        """
        if sample is None:
            orbits, series = self._orbits(), self._facts["series"]
            typical, share = likeliest(orbits, np.ptp(series["time"]) if series else _GAIA_SPAN)
            sample = int(np.argmax(orbits.semiamplitude == typical.semiamplitude))
            if share < _SURE_PERIOD:
                warn(
                    f"The period is still open: {typical.period[0]:.4g} days has a probability of "
                    f"{share:.2f}, and radvel will not find the others. Start it from several "
                    "samples, or use to_thejoker."
                )
        elif check_count(sample, "sample", 0) >= len(self.samples):
            raise InputError(f"There is no sample {sample}: the last is {len(self.samples) - 1}.")
        return radvel_parameters(self.samples, int(sample), basis)

    def to_thejoker(self, t_ref: "Numbers | Time | None" = None) -> Any:
        """All the samples as ``thejoker.JokerSamples``. ``v0`` is on the scale of `predict`.

        Parameters
        ----------
        t_ref : float or `~astropy.time.Time`, optional
            The time that ``M0`` refers to, as for `predict`. By default that of the first epoch,
            as in thejoker's ``RVData``. It is labelled TCB, as thejoker labels bare numbers.
        """
        if t_ref is None:
            t_ref = self._first_time()
        if len(days := self._days(t_ref, "t_ref")) != 1:
            raise InputError(f"t_ref must be one time, not {len(days)}.")
        return joker_samples(self.samples, float(days[0]), self._time_format() or "mjd")

    def plot(self) -> "Figure":
        """Draw the series, the folded curve and the periods; with no epochs, `corner`."""
        if not (series := self._of_samples("series")):
            return self.corner()
        from paired.plot._epochs import orbit_figure

        view = SeriesView.of_plain(series, self._orbits())
        return orbit_figure(view, f"{self._facts['title']}: {self.verdict}")

    def corner(self) -> "Figure":
        """Draw the samples' period, mass, K, eccentricity and inclination, in every pair."""
        from paired.plot._corner import Quantity, corner

        quantities = [
            Quantity(label, np.asarray(self.samples[name]), name in _LOGARITHMIC)
            for name, label in _SHOWN.items()
        ]
        caveat = "" if self.detected else ". No companion is seen: this is what could hide"
        return corner(quantities, f"{self._facts['title']}: {self.verdict}{caveat}")

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save it, whole or not at all, as a table of samples: .ecsv, .fits, .h5 or .parquet."""
        if not str(path).lower().removesuffix(".gz").endswith(_ENDINGS):
            raise InputError(
                f"Cannot save a posterior as {path}: end its name in one of {', '.join(_ENDINGS)}. "
                "For the samples alone, write posterior.samples."
            )
        table = self.samples.copy(copy_data=False)
        facts = {**self._facts, "rows": len(table), "columns": table.colnames}
        table.meta = {**table.meta, _KEY: json.dumps(facts, separators=(",", ":"))}
        _files.write_table(table, path, overwrite=overwrite)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Open a file that `write` made, in this release or an earlier one."""
        table = Table(_files.read_table(path))
        try:
            facts = json.loads(table.meta.pop(_KEY))
            version = int(facts["format"])
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path} is a table, but no posterior that paired wrote.") from None
        if version > POSTERIOR_FORMAT:
            raise InputError(
                f"{path} has posterior format {version}; this version of paired reads up to "
                f"{POSTERIOR_FORMAT}. Upgrade paired."
            )
        rows, columns = facts.pop("rows", None), facts.pop("columns", ())
        is_whole = len(table) == rows and set(columns) <= set(table.colnames)
        if not is_whole or any(np.ma.is_masked(table[name]) for name in columns):
            raise InputError(
                f"{path} is damaged or was edited: some of its posterior's {rows} samples, or of "
                "their columns, are missing. paired.read gives what is left, as a table."
            )
        return cls(facts, table)

    def __str__(self) -> str:
        return as_text(self._facts["title"], self._facts["paragraphs"])

    def __repr__(self) -> str:
        return f"<Posterior of {self._facts['title']}: {self.verdict}>"

    def _repr_html_(self) -> str:
        parts = [f"<h4>{escape(self._facts['title'])}</h4>"]
        for heading, text in self._facts["paragraphs"].items():
            parts.append(f"<p><b>{escape(heading)}:</b> {escape(text)}</p>")
        if self.detected:
            rows = ["<th></th>" + "".join(f"<th>p{percent}</th>" for percent in PERCENTILES)]
            for name, label in _SHOWN.items():
                values = np.percentile(np.asarray(self.samples[name]), PERCENTILES)
                texts = map(
                    two_figures if np.ptp(values) > values[2] / 3 else "{:.6g}".format, values
                )
                rows.append(f"<th>{label}</th>" + "".join(f"<td>{each}</td>" for each in texts))
            parts.append(f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")
        return "\n".join(parts)

    def _of_samples(self, name: str) -> Any:
        """A fact that only a star with samples has."""
        return self._facts[name] if len(self.samples) else None

    def _orbits(self) -> Elements:
        def column(name: str, otherwise: float = np.nan) -> Floats:
            is_there = name in self.samples.colnames
            return (
                np.asarray(self.samples[name], float)
                if is_there
                else np.full(len(self.samples), otherwise)
            )

        return Elements(
            column("period"),
            column("semiamp"),
            column("eccentricity"),
            np.radians(column("omega")),
            column("time_periastron"),
            column("semiamp2") / column("semiamp"),
            column("jitter", 0),
            column("gamma", 0)[:, None],
        )

    def _first_time(self) -> float:
        """Of the epochs; with none, a time near which the orbits are given."""
        series = self._of_samples("series")
        return float(min(series["time"]) if series else np.median(self.samples["time_periastron"]))

    def _time_format(self) -> str | None:
        """Whether the times are JD or MJD, if they are either."""
        origin = self._first_time()
        return next((each for each, (low, high) in _ORIGINS.items() if low < origin < high), None)

    def _days(self, times: "Numbers | Time", name: str) -> Floats:
        """Numbers as they are, and a `Time` in the system that the epochs have."""
        if hasattr(times, "jd"):
            if not (system := self._time_format()):
                raise InputError(
                    f"The epochs' times are no JD or MJD, so give {name} as they are given."
                )
            times = getattr(times, system)
        if not np.isfinite(days := in_unit(times, "d", name)).all():
            raise InputError(f"{name} must be finite.")
        return days


def _positive(given: object, unit: str, name: str) -> float:
    values = in_unit(given, unit, name)
    if len(values) != 1 or not 0 < values[0] < np.inf:
        raise InputError(f"{name} must be one number above 0, not {given!r}.")
    return float(values[0])
