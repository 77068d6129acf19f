"""Wild binary segmentation: find the changes in the mean of a series."""

__version__ = "0.1.0"
