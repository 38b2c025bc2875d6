"""Where the studies find their data, and how they write their tables into docs/validation.md."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

import bayesmon as bm
from bayesmon.datasets.tidying import as_published

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "validation.md"
SHARED = Path(os.environ.get("BAYESMON_SHARED", ROOT.parent / "shared"))


def real_table(shared: Path, name: str) -> pd.DataFrame:
    """One of `bayesmon.datasets`: the tidied copy in the shared folder if there is one, and otherwise downloaded."""
    for path in (shared / "data").glob(f"{name}.*"):
        return pd.read_csv(path) if path.suffix == ".csv" else as_published(path)
    return bm.datasets.load(name)


def markdown(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def with_tables(page: str, tables: Mapping[str, str]) -> str:
    """The page with each of these tables put between its markers."""
    return re.sub(
        r"(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{tables[found[2]]}\n\n{found[3]}" if found[2] in tables else found[0],
        page,
        flags=re.DOTALL,
    )


def of_records(rows: list[dict[str, str]]) -> str:
    """A table of rows whose keys are the headings."""
    return markdown(list(rows[0]), (list(row.values()) for row in rows))


def write_table(name: str, rows: list[dict[str, str]]) -> None:
    """Put such rows into the validation page."""
    table = of_records(rows)
    PAGE.write_text(with_tables(PAGE.read_text(), {name: table}))
    print(table)
