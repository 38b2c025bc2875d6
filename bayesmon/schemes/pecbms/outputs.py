"""The shell's tables, with its columns, rounding and class names, written as R writes them."""

import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmon.counts.classical import Trim
from bayesmon.counts.classical.series import Slope
from bayesmon.errors import InputError
from bayesmon.questions.changes import STEEP
from bayesmon.schemes.pecbms.inputs import Codes, Species

ENDINGS = ("_indices_TT.csv", "_arg_output.csv", "_ocv.csv", "_fitted_values.csv")
ALL_TRENDS = "All_Indices_All_Trends.csv"
OVERVIEW = "overview.csv"
ATTEMPTS = 4
_RECORD_TYPES = ("indices", "se_indices", "time_totals", "se_time_totals")
# What the shell marks p<0.01 is tested at 0.001.
_LEVELS = {"(p<0.01)": 0.001, "(p<0.05)": 0.05}


def r_table(table: pd.DataFrame) -> bytes:
    """Semicolons, decimal points, 15 digits, quoted text, and NA for what is missing."""

    def cell(value: Any) -> str:
        if isinstance(value, Real):
            return f"{float(value) + 0.0:.15g}" if np.isfinite(float(value)) else "NA"
        text = str(value).replace('"', "'")
        return f'"\'{text}"' if text.startswith(("=", "+", "-", "@")) and not text[1:].isdecimal() else f'"{text}"'

    rows = [table.columns, *table.itertuples(index=False, name=None)]
    return "".join(";".join(map(cell, row)) + "\n" for row in rows).encode(errors="replace")


def species_files(species: Species, trim: Trim) -> dict[str, bytes]:
    covariance = trim.totals().covariance
    tables = [
        _indices(trim),
        pd.DataFrame([_counted(species, trim) | _model(trim) | _slopes(species, trim)]),
        pd.DataFrame(covariance, columns=[f"V{number}" for number in range(1, len(covariance) + 1)]),
        *([_fitted_values(trim)] if species.save_fitted else []),
    ]
    return {species.name + ending: r_table(table) for ending, table in zip(ENDINGS, tables, strict=False)}


def species_record(species: Species, trim: Trim) -> dict[str, Any]:
    """What the tables of all species need of this one, in a form that JSON holds."""
    index = trim.index()
    totals = trim.totals()
    values = [(100 * index.estimate).round(1), (100 * index.se).round(2), totals.estimate.round(), totals.se.round()]
    seen = trim.data.times[(trim.data.counts > 0).any(axis=(0, 2))]
    return {
        "sites": len(trim.data.sites),
        "slopes": _slopes(species, trim),
        "years": trim.data.times.tolist(),
        "values": [each.tolist() for each in values],
        "seen": [int(seen[0]), int(seen[-1])],
    }


def all_trends(records: dict[str, dict[str, Any]], today: datetime.date) -> pd.DataFrame:
    """Four rows a species. Only the first has its slopes; the others have zeros and empty text."""
    years = [year for record in records.values() for year in record["years"]]
    rows = []
    for name in sorted(records, key=_place):
        record = records[name]
        codes = Codes.of(name)
        slopes = dict(record["slopes"])
        slopes["Year_from"] = slopes.pop("Year_from")  # in this table it comes last
        blank = {column: "" if isinstance(value, str) else 0 for column, value in slopes.items()}
        for number, (kind, values) in enumerate(zip(_RECORD_TYPES, record["values"], strict=True), 1):
            row = {"Year_of_analysis": max(years), "Species_number": codes.species}
            row |= {"Stratum_number": str(codes.stratum), "Recordtype_number": number, "Recordtype_name": kind}
            row |= {"N_sites": record["sites"], **(slopes if number == 1 else blank)}
            row["Date_analysis"] = f"{today:%d-%m-%Y}"
            own = dict(zip(record["years"], values, strict=True))
            row |= {str(year): own.get(year) for year in range(min(years), max(years) + 1)}
            rows.append({column: np.nan if value is None else value for column, value in row.items()})
    return pd.DataFrame(rows)


def overview(records: dict[str, dict[str, Any]], failures: dict[str, str]) -> pd.DataFrame:
    """Which attempt succeeded for each species, and why the earlier ones did not."""
    rows = []
    for name in sorted([*records, *failures], key=_place):
        codes = _codes(name)
        record = records.get(name)
        errors = record["errors"] if record else [failures[name]]
        outcomes = ["error"] * len(errors) + (["success"] if record else [])
        first, last = record["seen"] if record else (np.nan, np.nan)
        row = {"ss_combinations": name, "species_group": codes.scheme, "species_number": codes.species}
        row |= {"stratum_type": str(codes.stratum_type), "stratum_number": str(codes.stratum)}
        row |= {"first_year": first, "last_year": last, "success": "yes" if record else "no"}
        for heading, texts in (("attempt", outcomes), ("error", errors)):
            row |= {f"{heading}_{i + 1}": texts[i] if i < len(texts) else "n.a." for i in range(ATTEMPTS)}
        rows.append(row)
    return pd.DataFrame(rows)


def shell_class(slope: Slope, years: int) -> str:
    """The class from the slope's interval on the log scale, by Student's t on `years` - 2 degrees of freedom."""
    if years <= 2:
        return "Unknown (df<=0)"
    if np.isnan(slope.additive):
        return "Unknown"
    limits = {}
    for mark, level in _LEVELS.items():
        margin = special.stdtrit(years - 2, 1 - level / 2) * slope.se
        limits[mark] = np.expm1([slope.additive - margin, slope.additive + margin])
    for strength, size in (("Strong", STEEP), ("Moderate", 1e-7)):
        for mark, (lower, upper) in limits.items():
            if lower > size or upper < -size:
                return f"{strength} {'increase' if lower > 0 else 'decrease'} {mark}"
    return "Stable" if abs(limits["(p<0.05)"]).max() < STEEP else "Uncertain"


def _codes(name: str) -> Codes:
    try:
        return Codes.of(name)
    except InputError:
        return Codes("", 0, 0, 0)  # a file that failed for its name still has its row


def _place(name: str) -> tuple[int, str, str]:
    codes = _codes(name)
    return codes.species, str(codes.stratum), name


def _indices(trim: Trim) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {"Year": trim.data.times}
    kinds = {"model": False, "imputed": True}
    for kind, imputed in kinds.items():
        totals = trim.totals(imputed=imputed)
        columns |= {f"TT_{kind}": totals.estimate.round(), f"TT_{kind}_SE": totals.se.round()}
    for kind, imputed in kinds.items():
        index = trim.index(imputed=imputed)
        columns |= {f"Index_{kind}": index.estimate, f"Index_{kind}_SE": index.se}
    return pd.DataFrame(columns)


def _counted(species: Species, trim: Trim) -> dict[str, Any]:
    """Missing counts are the rows with NA, at the sites that were used: a row that is absent is not among them."""
    summary = trim.summary
    rows = int(pd.Series(species.row_sites).isin(trim.data.sites).sum())
    return {
        "N_sites": summary.sites,
        "N_time_values": len(trim.data.times),
        "N_observed_zero_counts": summary.zero_counts,
        "N_observed_positive_counts": summary.positive_counts,
        "N_missing_counts": rows - summary.zero_counts - summary.positive_counts,
        "N_counts_total": rows,
    }


def _model(trim: Trim) -> dict[str, Any]:
    """The shell leaves out the column of a parameter that was not estimated."""
    positions = np.searchsorted(trim.data.times, trim.changepoints) + 1
    columns = {
        "Base_year_first_year": trim.base[0],
        "Base_year_last_year": trim.base[1],
        "Changepoints": "-".join(map(str, positions)),
        "Overdispersion": trim.overdispersion,
        "Serial_correlation": trim.serial_correlation,
    }
    return {name: value for name, value in columns.items() if value is not None}


def _slopes(species: Species, trim: Trim) -> dict[str, Any]:
    def columns(prefix: str, start: int) -> dict[str, Any]:
        yearly = trim.slope(start)
        step = trim.data.step
        slope = Slope(step * yearly.additive, step * yearly.se)  # the shell's slopes run from one survey to the next
        return {
            f"{prefix}_imputed_mul": slope.multiplicative,
            f"{prefix}_imputed_mul_SE": slope.multiplicative_se,
            f"{prefix}_imputed_classification": shell_class(slope, int((trim.data.times >= start).sum())),
        }

    whole = columns("Slope", int(trim.data.times[0]))
    recent = columns("Slope_from", species.year_from)
    return whole | {"Year_from": species.year_from} | recent


def _fitted_values(trim: Trim) -> pd.DataFrame:
    """Counts as they were made, where `Trim.cells` has them weighted."""
    cells = trim.cells()
    cells[["observed", "fitted", "imputed"]] /= trim.data.cell_weights.reshape(-1, 1)
    for name in ("site", "month"):
        if name in cells and cells[name].str.fullmatch(r"\d{1,15}").all():
            cells[name] = cells[name].astype(int)
    return cells.sort_values("site", kind="stable").rename(columns={"time": "year"} if trim.data.months else {})
