"""Read cores from users' files, folders and DataFrames.

`formats` parses a file into sheets: tables of raw cells. `evidence` reads each sheet into partial cores, with the tools
of `columns`, and `joining` merges those by core name. `pairing` and `proxies` give each proxy its target, which
`references` reads, as it does stacks and calibration curves. `matlab` reads the MATLAB program's run folders.
"""

from bigmacs.reading.inputs import Input, read
from bigmacs.reading.options import ReadOptions
from bigmacs.reading.references.stacks_and_curves import read_curve, read_stack
