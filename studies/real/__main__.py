"""Judge the defaults on real data, and rewrite the first section of docs/validation.md.

    python -m studies.real [STUDY ...] [--tables-only]

Each study is a module here whose `rows(shared)` gives the rows of its table, as dictionaries from heading to text.
They are kept in results/, so that one study can be rerun without the others.
"""

import argparse
import json
import pkgutil
from importlib import import_module
from pathlib import Path

from studies.pages import PAGE, SHARED, of_records, with_tables

HERE = Path(__file__).parent
RESULTS = HERE / "results"
STUDIES = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.name.startswith("_")]


def tables() -> dict[str, str]:
    kept = {path.stem: json.loads(path.read_text()) for path in RESULTS.glob("*.json")}
    return {name: of_records(rows) for name, rows in kept.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=STUDIES, help=", ".join(STUDIES))
    parser.add_argument("--tables-only", action="store_true", help="Rewrite the tables from the kept figures.")
    given = parser.parse_args()
    RESULTS.mkdir(exist_ok=True)
    for study in [] if given.tables_only else given.studies:
        rows = import_module(f"studies.real.{study}").rows(SHARED)
        (RESULTS / f"{study}.json").write_text(json.dumps(rows, indent=1) + "\n")
        print(tables()[study], end="\n\n", flush=True)
    PAGE.write_text(with_tables(PAGE.read_text(), tables()))
