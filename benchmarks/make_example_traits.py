"""Write example_traits.csv: traits of the example cohort, made from a few of its variants."""

import numpy as np
import pandas as pd

import xarray_plink as xp

# For each trait, where along the variants to look for a cause, and its effect.
CAUSES = {"HEIGHT": {700: 6.0, 3100: -5.5}, "ASTHMA": {2400: 1.9}}


def main():
    ds, rng = xp.open_plink(xp.example_path()), np.random.default_rng(2)
    n, qc, test = (
        ds.sizes["samples"],
        xp.variant_stats(ds).compute(),
        xp.hardy_weinberg(ds).compute(),
    )
    usable = np.flatnonzero((qc.maf > 0.35) & (qc.call_rate > 0.985) & (test.p_value > 0.01))
    genetic = {}
    for trait, causes in CAUSES.items():
        rows = usable[np.searchsorted(usable, list(causes))]
        print(trait, *ds.variant_id.values[rows])
        dosages = ds.call_dosage[rows].values
        genetic[trait] = list(causes.values()) @ np.nan_to_num(
            dosages - np.nanmean(dosages, 1)[:, None]
        )
    age, is_north = rng.integers(30, 75, n), ds.sample_POPULATION.values == "north"
    height = (
        164 + 12 * (ds.sample_sex.values == 1) + 4 * is_north - 0.1 * (age - 50) + genetic["HEIGHT"]
    )
    table = {
        "IID": ds.sample_id.values,
        "AGE": age,
        "HEIGHT": np.where(rng.random(n) < 0.02, np.nan, rng.normal(height, 4).round(1)),
        "ASTHMA": (rng.logistic(genetic["ASTHMA"] - 0.4) > 0).astype(int),
    }
    pd.DataFrame(table).to_csv(xp.example_path().with_name("example_traits.csv"), index=False)


if __name__ == "__main__":
    main()
