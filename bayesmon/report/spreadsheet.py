"""Tables as CSV files in which users' text stays text."""

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A CSV file in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(cell: object) -> object:
        if not isinstance(cell, str) or not cell.lstrip(" ").startswith(_FORMULA_STARTS):
            return cell
        return cell if cell[1:].replace(".", "", 1).isdigit() else f"'{cell}"

    text = {name: table[name].map(inert) for name in table if not pd.api.types.is_numeric_dtype(table[name])}
    shown = table.assign(**text).rename(columns=inert)
    return shown.to_csv(index=False, lineterminator="\n", float_format="%.10g").encode(errors="replace")
