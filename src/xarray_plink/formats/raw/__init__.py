"""PLINK's tables of allele counts: .traw, and .raw with a line for each sample."""
