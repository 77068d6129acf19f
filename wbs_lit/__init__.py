"""Wild binary segmentation: find when a series changed, and by how much."""

__version__ = "0.2.0"

from wbs_lit import _format_1, _pickles  # noqa: F401 (they register with pickle)
from wbs_lit._each.surveys import Segmentations, segment_each
from wbs_lit._joint.answers import JointSegmentation
from wbs_lit._results.paths import SolutionPath
from wbs_lit._results.segmentations import Segmentation
from wbs_lit.automatic import segment
from wbs_lit.binary_segmentation import binseg
from wbs_lit.contrast import cusum
from wbs_lit.frequent import sdll, wbs2
from wbs_lit.isolation import narrowest
from wbs_lit.model import make_signal, noise_sd
from wbs_lit.reading import example_file, read_series, read_table
from wbs_lit.refinement import refine
from wbs_lit.schwarz import ssic
from wbs_lit.several import segment_jointly
from wbs_lit.thresholding import threshold, top
from wbs_lit.uncertainty import confint
from wbs_lit.wild import wbs

__all__ = [
    "JointSegmentation",
    "Segmentation",
    "Segmentations",
    "SolutionPath",
    "binseg",
    "confint",
    "cusum",
    "example_file",
    "make_signal",
    "narrowest",
    "noise_sd",
    "read_series",
    "read_table",
    "refine",
    "sdll",
    "segment",
    "segment_each",
    "segment_jointly",
    "ssic",
    "threshold",
    "top",
    "wbs",
    "wbs2",
]
