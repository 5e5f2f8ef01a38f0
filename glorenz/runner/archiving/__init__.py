"""`archive`: a study's results, with all that a reader needs to compute them again.

counts.py   the study that gives exactly the stored counts
files.py    the own code that goes into the archive, and the data files that stay out
readme.py   the README, and the versions
packing.py  the zip file
"""

from glorenz.runner.archiving.packing import archive

__all__ = ["archive"]
