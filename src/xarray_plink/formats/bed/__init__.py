"""PLINK 1's .bed file of genotypes."""
