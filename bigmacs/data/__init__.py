"""Reference data: calibration curves, stacks, dated target records and core sites. Nothing here imports torch."""

from bigmacs.data.calibration import CalibratedDate, calibrate
from bigmacs.data.curve_names import CHOICES, ZONES, Recipe, is_atmospheric, is_marine, recipe, reservoir_share
from bigmacs.data.curves import Curve
from bigmacs.data.scale_errors import ErrorKind, ScaleError
from bigmacs.data.sites import Site, archive_type
from bigmacs.data.stacks import BUILT, Stack, scale_name, stub_stack
from bigmacs.data.targets import DatedRecord
