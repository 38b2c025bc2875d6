import random

import h5netcdf
import pandas as pd
import pytest
import xarray as xr

import bayesmon as bm


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    rows = [f"{year};{label};{3 + year % 5},5" for year in range(2000, 2008) for label in ("007", "Väst")]
    (folder / "index.csv").write_text("\n".join(["year;stratum;index", *rows]), encoding="utf-8")
    fit = bm.Survey(folder / "index.csv", reference="2000:2004", priors={"error_sd": "Gamma(2, 7)"}).fit(progress=False)
    fit.check()
    with pytest.raises(bm.InputError, match="is an input"):
        fit.save(folder / "index.csv")
    (folder / "index.csv").unlink()
    return fit, fit.save(folder / "fit.nc")


def test_a_loaded_fit_is_the_saved_one_without_its_input_file(saved, tmp_path):
    fit, loaded = saved[0], bm.load(saved[1])
    xr.testing.assert_equal(loaded.posterior, fit.posterior)
    assert (loaded.statements, loaded.notices, loaded.diagnostics) == (fit.statements, fit.notices, fit.diagnostics)
    pd.testing.assert_frame_equal(loaded.forecast(3).to_frame(), fit.forecast(3).to_frame())
    assert loaded.report(tmp_path / "a.html").read_text() == fit.report(tmp_path / "b.html").read_text()


def test_the_file_is_laid_out_as_xarray_would_write_it(saved, tmp_path):
    def layout(path):
        with h5netcdf.File(path) as file:
            return {
                (name, key): (variable.dimensions, variable.shape, variable.dtype, sorted(variable.attrs))
                for name, group in file.groups.items()
                for key, variable in group.variables.items()
            }

    xr.load_datatree(saved[1], engine="h5netcdf").to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert layout(saved[1]) == layout(tmp_path / "fit.nc")


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_fit_gets_a_clear_message(share, saved, tmp_path):
    content = saved[1].read_bytes()
    (tmp_path / "fit.nc").write_bytes(content[: int(share * len(content))])
    with pytest.raises(bm.InputError, match="cut short or damaged"):
        bm.load(tmp_path)


def test_damaged_draws_are_never_read_as_other_numbers(saved, tmp_path):
    content = bytearray(saved[1].read_bytes())
    start = content.index(saved[0].posterior["posterior"]["log_index"].to_numpy().ravel()[:1].tobytes())
    content[start + random.Random(1).randrange(8)] ^= 0x10
    (tmp_path / "fit.nc").write_bytes(content)
    with pytest.raises(bm.InputError, match="damaged"):
        bm.load(tmp_path)


@pytest.mark.parametrize(("attrs", "message"), [({"bayesmon_format_version": 99}, "Upgrade"), ({}, "not a fit saved")])
def test_newer_and_foreign_files(attrs, message, saved, tmp_path):
    tree = xr.load_datatree(saved[1], engine="h5netcdf")
    tree.attrs = attrs
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(bm.InputError, match=message):
        bm.load(tmp_path)
