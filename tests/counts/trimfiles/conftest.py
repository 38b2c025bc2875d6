import numpy as np
import pytest

HEADER = "FILE birds.dat\nTITLE Birds\nNTIMES 5\nNCOVARS 2\nLABELS\nHabitat\nSoil\nEND\nMISSING -1\nWEIGHT present\n"


@pytest.fixture
def commands(tmp_path):
    """Makes a command file with these modelling commands, beside simulated counts at 12 sites in 2001-2005."""
    rng = np.random.default_rng(0)
    records = [
        f"{site} {year} {-1 if (site + year) % 7 == 0 else rng.poisson(10 + site)} {1 + site % 3} "
        f"{1 + site % 2} {1 + site // 7}\n"
        for site in range(1, 13)
        for year in range(2001, 2006)
    ]
    (tmp_path / "birds.dat").write_text("".join(records))

    def write(text="MODEL 3\n", name="birds.tcf"):
        (tmp_path / name).write_text(HEADER + text, "utf-8")
        return tmp_path / name

    return write
