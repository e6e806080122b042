"""PLINK 2's .pgen file of genotypes."""
