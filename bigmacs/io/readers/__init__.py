"""Read cores from the files that people have.

A file becomes tables of cells (`formats`), whose columns are recognised (`layout`) and read into pieces of cores
(`tables`), which are joined by name (`joining`). Run folders of the MATLAB program go by position (`matlab`).
"""

from bigmacs.io.readers.arguments import add_read_arguments, read_arguments
from bigmacs.io.readers.inputs import Input, read
from bigmacs.io.readers.options import ReadOptions
from bigmacs.io.readers.series import read_curve, read_stack

__all__ = ["Input", "ReadOptions", "add_read_arguments", "read", "read_arguments", "read_curve", "read_stack"]
