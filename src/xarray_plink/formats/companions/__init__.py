"""The variant and sample tables beside a genotype file: .pvar, .bim, .psam and .fam."""
