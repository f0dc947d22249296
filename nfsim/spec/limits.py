"""Bounds on what the reader takes, far above real use, so that no file can exhaust time or memory."""

#: For a file together with all that it extends.
SPEC_BYTES = 1_000_000
#: The resolved spec in a result, which `extends` and Python's long lists may have made larger.
STORED_BYTES = 4_000_000
#: Keys and values in one file, with every alias expanded.
SPEC_VALUES = 100_000
SPEC_DEPTH = 20
EXTENDS_CHAIN = 32
NAME_LENGTH = 100
#: In the domain, and along which any one term varies.
AXES, AXES_OF_A_FIELD = 8, 3
#: For a longer line or formula no repair is suggested, which keeps every pattern that seeks one quick.
REPAIRED_LENGTH = 1000

#: Whoever walks an expression does so by recursion, and pickle takes four frames a level.
EXPRESSION_DEPTH = 100
EXPRESSION_TERMS = 10_000

#: Of one surface.
TRIANGLES = 2_000_000

DATA_FILES = 32
DATA_DIMENSIONS = 4
#: These two are for all the `data` of a spec together: the text of its tables, and values that take 400 MB.
DATA_TEXT_BYTES = 20_000_000
DATA_VALUES = 50_000_000
#: Processor time for the HDF5 library to open a file, beyond a second for each million values read.
HDF5_SECONDS = 4
