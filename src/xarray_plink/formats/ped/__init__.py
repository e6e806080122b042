"""PLINK's text formats: .ped with .map, and .tped with .tfam."""
