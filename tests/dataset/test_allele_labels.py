"""A mask made from a result brings its coordinates along, and must add none to the Dataset."""

import numpy as np
import pytest
import xarray as xr

import xarray_plink as xp

VCF = """\
##fileformat=VCFv4.3
##INFO=<ID=AC,Number=A,Type=Integer,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b
1 10 u A C,GT . . AC=1,2 GT 0/1 2/2
1 20 v G T . . AC=1 GT 0/1 0/0
1 30 w CA C . . AC=0 GT 0/0 0/0
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "x.vcf").write_text(VCF.replace(" ", "\t"))
    xp.import_genotypes(tmp_path / "x.vcf", tmp_path / "x.pgen")
    return xp.open_plink(tmp_path / "x.pgen", info=True)


def test_labels_beside_an_info_field_with_a_value_for_each_alt(small):
    assert small.ref_allele.values.tolist() == ["A", "G", "CA"]
    assert small.alt_allele.values.tolist() == ["C,GT", "T", "C"]
    first = small.isel(variants=0).assign(one=1).variant_AC
    assert first.to_dataframe().variant_AC.tolist() == [1, 2]


def test_results_and_stores_follow_edited_alleles(small, tmp_path):
    edited = small.assign(variant_allele=small.variant_allele.str.lower())
    xp.to_zarr(edited, tmp_path / "x.vcz")
    assert xp.open_vcz(tmp_path / "x.vcz").alt_allele.values.tolist() == ["c,gt", "t", "c"]
    for result in (edited, xp.variant_stats(edited)):
        assert xp.to_table(result, rows="variants").alt.tolist() == ["c,gt", "t", "c"]


def _from_zarr(ds, folder):
    xp.to_zarr(ds, folder / "x.vcz")
    return xp.open_vcz(folder / "x.vcz")


SOURCES = {
    "file": lambda ds, _: ds,
    "store": _from_zarr,
    "harmonized": lambda ds, _: xp.harmonize(ds, ds)[0],
    "merged": lambda ds, _: xp.merge([ds.isel(samples=slice(9)), ds.isel(samples=slice(9, None))]),
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_result_selects_as_a_plain_mask_does(source, tmp_path):
    ds = SOURCES[source](xp.open_plink(xp.example_path()).isel(variants=slice(40)), tmp_path)
    for mask in (
        xp.variant_stats(ds).maf > 0.2,
        xp.hardy_weinberg(ds).p_value > 0.2,
        xp.ld_prune(ds).keep,
    ):
        mask = mask.compute()
        assert 0 < mask.sum() < 40
        kept, others = ds.isel(variants=mask), ds.isel(variants=~mask.values)
        xr.testing.assert_identical(kept, ds.isel(variants=mask.values))
        joined = xr.concat(
            [kept, others], "variants", data_vars="minimal", coords="minimal", compat="override"
        )
        np.testing.assert_array_equal(joined.sortby("variant_position").ref_allele, ds.ref_allele)
