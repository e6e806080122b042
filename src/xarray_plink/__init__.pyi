# The public names. Each is imported on first use.
from . import plot as plot
from .dataset.opening import example_path as example_path
from .dataset.opening import open_plink as open_plink
from .dataset.opening import open_vcz as open_vcz
from .dataset.sample_data import add_sample_data as add_sample_data
from .dataset.selecting import select as select
from .dataset.writing.plink import to_bed as to_bed
from .dataset.writing.plink import to_pgen as to_pgen
from .dataset.writing.vcz import to_zarr as to_zarr
from .errors import FormatError as FormatError
from .reports.grm_file import read_grm as read_grm
from .reports.matrices import write_distance as write_distance
from .reports.matrices import write_grm as write_grm
from .reports.matrices import write_king as write_king
from .reports.writing import write_table as write_table
from .stats.association.case_control import association as association
from .stats.association.clumping import clump as clump
from .stats.association.corrections import adjust as adjust
from .stats.ld.matrix import ld_matrix as ld_matrix
from .stats.ld.pairs import ld_pairs as ld_pairs
from .stats.ld.prune import ld_prune as ld_prune
from .stats.ld.score import ld_score as ld_score
from .stats.qc.hardy_weinberg import hardy_weinberg as hardy_weinberg
from .stats.qc.sample_stats import sample_stats as sample_stats
from .stats.qc.variant_stats import variant_stats as variant_stats
from .stats.regression.glm import glm as glm
from .stats.relatedness.distance import distance as distance
from .stats.relatedness.grm import grm as grm
from .stats.relatedness.king import king as king
from .stats.relatedness.relatives import related_pairs as related_pairs
from .stats.relatedness.relatives import unrelated as unrelated
from .stats.scores.score import score as score
from .stats.structure.pca import pca as pca

__version__: str
