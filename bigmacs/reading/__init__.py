"""Read cores from the files that people have.

A file becomes tables of cells (`formats`), which are read into pieces of cores (`columns`), which are joined by name
(`joining`). A proxy gets its target on the way (`pairing`, `proxies`). Run folders of the MATLAB program go by position
(`matlab`). All of these share the user's `options`, and the words of `headers`.
"""

from bigmacs.reading.inputs import Input, read
from bigmacs.reading.options import ReadOptions
from bigmacs.reading.references.stacks_and_curves import read_curve, read_stack

__all__ = ["Input", "ReadOptions", "read", "read_curve", "read_stack"]
