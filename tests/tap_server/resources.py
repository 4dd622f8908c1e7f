"""Write the server's tables as DaCHS resources: ``python -m tests.tap_server.resources DIR``."""

import os
import sys
from pathlib import Path

import numpy as np
from astropy.table import Table, join, vstack

from paired._core.gaia import RELEASE
from paired._tables.schema import GAIA_COLUMNS
from tests.tap_server import dr4_sky, sky

SQL_TYPES = {
    "b1": "boolean",
    "i8": "bigint",
    "i2": "smallint",
    "f4": "real",
    "f8": "double precision",
}
SOURCE_INDEXES = '<mixin>//scs#q3cindex</mixin><index columns="random_index"/>'
RESOURCE = """<resource schema="{schema}">
  <meta name="title">Made-up rows for tests</meta>
  <meta name="description">Laid out as in the real service.</meta>
  <meta name="creationDate">2022-06-13T00:00:00Z</meta>
  {tables}
</resource>"""
IMPORT = """<data id="import_{name}"><sources pattern="{name}.csv"/><csvGrammar/>
  <make table="{name}"><rowmaker idmaps="*"/></make></data>"""


def column_element(name, column):
    sql_type = SQL_TYPES.get(column.dtype.str[1:], "text")
    ucd = {"ra": "pos.eq.ra;meta.main", "dec": "pos.eq.dec;meta.main"}.get(column.name, "")
    unit = column.unit.to_string("vounit") if column.unit else ""
    null = '<values nullLiteral="-32768"/>' if sql_type.endswith("int") else ""
    return f'<column name="{name}" type="{sql_type}" unit="{unit}" ucd="{ucd}">{null}</column>'


def write_schema(folder, tables):
    folder.mkdir()
    elements = []
    for name, table in tables.items():
        table.write(folder / f"{name}.csv")
        columns = "".join(column_element(*item) for item in table.columns.items())
        primary, indexes = ("source_id", SOURCE_INDEXES) if name == "gaia_source" else ("", "")
        elements.append(
            f'<table id="{name}" onDisk="True" adql="True" primary="{primary}">{indexes}{columns}'
            f"</table>{IMPORT.format(name=name)}"
        )
    (folder / "q.rd").write_text(RESOURCE.format(schema=folder.name, tables="\n".join(elements)))


def write_view(folder, table, stars, names):
    """Some columns of ``gaia_source``, each under the name that `names` gives it."""
    folder.mkdir()
    columns = "".join(
        column_element(own if own == name else f"quoted/{own}", stars[name])
        for name, own in names.items()
    )
    selected = ", ".join(f'{name} AS "{own}"' for name, own in names.items())
    view = (
        f'<table id="{table}" onDisk="True" adql="True">{columns}<viewStatement>CREATE VIEW '
        f"{folder.name}.{table} AS SELECT {selected} FROM gaiadr3.gaia_source</viewStatement>"
        f'</table><data id="import"><make table="{table}"/></data>'
    )
    (folder / "q.rd").write_text(RESOURCE.format(schema=folder.name, tables=view))


def write_vizier_view(folder, stars):
    """The same stars under VizieR's column names. Its table name is beyond DaCHS."""
    names = {name: GAIA_COLUMNS[name].aliases[0] for name in stars.colnames[:-1]}
    names["rv_template_fe_h"] = "RVtemp_Fe_H"  # and so is a bracket
    write_view(folder, "gaiadr3", stars, names | {"random_index": "RandomI"})


def write_older_view(folder, stars):
    """A user's own copy, made before the package read these columns."""
    newer = ("rv_amplitude_robust", "rv_visibility_periods_used", "ag_gspphot")
    write_view(folder, "stars", stars, {name: name for name in stars.colnames if name not in newer})


def real_stars(folder):
    stars, more = (Table.read(folder / name) for name in ("stars.csv", "more_columns.csv"))
    stars = join(stars, more, "source_id", join_type="left")
    return join(stars, Table.read(folder / "labelled/photometry.csv"), "source_id", "left")


def with_others(stars, others):
    # Beyond any sample, so that a map fitted through the server is of the made-up sky alone.
    others["random_index"] = RELEASE.source_count + len(stars) + np.arange(len(others))
    shared = [name for name in stars.colnames if name in others.colnames]
    return vstack([stars, Table({name: _cast(others[name], stars[name].dtype) for name in shared})])


def _cast(column, dtype):
    return np.ma.array(np.ma.filled(column, 0).astype(dtype), mask=np.ma.getmaskarray(column))


def main(root):
    stars = with_others(sky.stars(), Table.read(sky.CASES / "gaia_source.csv"))
    # Only real stars have it. random_index stays the last column.
    unknown = np.ma.array(np.zeros(len(stars), "i2"), mask=True)
    stars.add_column(unknown, index=len(stars.columns) - 1, name="ipd_frac_multi_peak")
    if real_data := os.environ.get("PAIRED_TEST_DATA"):
        stars = with_others(stars, real_stars(Path(real_data)))
    others = {"nss_two_body_orbit": sky.orbits(), "vari_summary": sky.variables()}
    others |= sky.cross_identifications()
    others["vari_epoch_radial_velocity"] = dr4_sky.pulsator_epochs()
    write_schema(root / "gaiadr3", {"gaia_source": stars, **others})
    dr4 = {"gaia_source": dr4_sky.stars(), "dr3_neighbourhood": dr4_sky.neighbourhood()}
    write_schema(root / "gaiadr4", dr4 | {"vari_summary": sky.variables()})
    write_schema(root / "public", sky.simbad())
    write_vizier_view(root / "vizier", stars)
    write_older_view(root / "older", stars)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
