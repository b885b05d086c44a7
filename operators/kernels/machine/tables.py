"""The int64 tables that drive the compiled kernels: the position of each field in its record.

Equations, operators and meshes reach the kernels as data, so one compilation serves them all.
Addresses, offsets and strides are in bytes. A real number is stored as its bits.
"""

LANES = 8  # doubles in a vector
WORD = 8
VECTOR = LANES * WORD

# An operand is a buffer, an offset into it, the stride from block to block, and the address of
# the blocks' positions, or 0 if they lie in order. The offset of a CONSTANT is an address.
UNUSED, CONSTANT, SCRATCH, SOURCE, TARGET = range(5)
OPERAND_WORDS = 4

# An instruction works on one component of one block; `instructions.py` explains the fields.
COMBINE, CONTRACT, CONTRACT_LAST, CALL, SUM, MAXIMUM = range(6)
CODE, OUTPUT, INPUT, COEFFICIENT, ADDEND, PER_NODE = 0, 1, 5, 9, 13, 17
# CONTRACT and CONTRACT_LAST go on with these,
MATRIX, ROWS, ROW_COUNT, COLUMNS, COLUMN_COUNT = range(18, 23)
ROW_STEP, COLUMN_STEP, FAR_END, PARITY, PREFETCHES, WHOLE_COLUMNS = range(23, 29)
# COMBINE with these,
TERMS, TERM_COUNT, PATTERN, WHOLE_LENGTH, PATTERN_LENGTH, PARTIAL_MASK = range(18, 24)
RUNS, RUN_LENGTH = 24, 25
# and the others with a LENGTH.
LENGTH, FUNCTION, CONSTANTS = range(18, 21)
INSTRUCTION_WORDS = 29

# A term of a COMBINE. The start of scratch holds five words for each, as they are in one block.
TERM_INPUT, TERM_COEFFICIENT, TERM_PATTERN, COEFFICIENT_PATTERN, SHIFT = 0, 4, 8, 9, 10
TERM_WORDS = 11
SCALARS = -1  # as a COEFFICIENT_PATTERN: the coefficient has one number for each vector, in turn
MOST_TERMS = 24
SCRATCH_HEADER = MOST_TERMS * 5 * WORD

# NumPy's names for the pointwise functions that expressions may have.
FUNCTIONS = (
    *("multiply", "divide", "power", "maximum", "minimum", "sin", "cos", "tan", "exp", "log"),
    *("sqrt", "sinh", "cosh", "tanh", "arctan", "absolute", "sign", "time"),
)

# What a join does with the copies of a value: replace them by their weighted mean, replace them
# by the first, or report whether they differ.
AVERAGE, COPY, COMPARE = range(3)

# A group is up to LANES mesh entities whose copies lie side by side in every member.
# Without weights the group is held at zero.
FIRST_BLOCK, MASK, NODES, NODE_COUNT, MEMBERS, MEMBER_COUNT, WEIGHTS, WEIGHT_STEP = range(8)
GROUP_WORDS = 8

# A recurrence: gather entries, evaluate sparse rows one after another, scatter the entries.
ENTRIES, ENTRY_COUNT, ROW_TARGETS, ROW_STARTS, ROW_INDICES, ROW_VALUES, STEPS = range(7)

# A join makes one component single-valued; it acts on the stage's SOURCE or TARGET.
JOIN_BUFFER, JOIN_OFFSET, JOIN_MODE, GROUPS, GROUP_STARTS, RECURRENCE = range(6)
JOIN_WORDS = 6

# A table of links, which join single values. A link is its members' positions in words, the
# (source, factor) of each term of each copy, and the matrix of corrections.
LINK_BUFFER, LINK_MODE, LINK_ROWS, LINK_COUNT, LINK_DISTINCT, LINK_COPIES, LINK_TERMS = range(7)
# Links are sorted by the block that completes them, and then by falling first block.
LINK_STARTS, LINK_FIRST_BLOCKS, LINK_WORDS = 7, 8, 9

# A program. ROUTINES has the address and the number of each block's instructions. A forcing entry
# is (offset, amplitude index, value), and an integral of an amplitude (offset, amplitude index).
ROUTINES, BLOCK_COUNT, JOINS, JOIN_COUNT, FORCING, FORCING_STARTS = range(6)
INTEGRALS, INTEGRAL_COUNT, LINKS, LINK_TABLE_COUNT = range(6, 10)
SAMPLE_STARTS, SAMPLE_COUNT, SAMPLE_POSITIONS, SAMPLE_WEIGHTS = range(10, 14)  # a CSR matrix
HALO, PROGRAM_WORDS = 14, 15

# A halo. A move is a position in the stage's target and one in the buffer, where the links act.
HALO_BUFFER, PACKED, PACKED_COUNT, UNPACKED, UNPACKED_COUNT, HALO_LINKS, HALO_TABLES = range(7)

# A stage; `schedule.Stage` explains the fields. The sources' amplitudes at its time follow it.
PROGRAM, SOURCE_AT, TARGET_AT, BASE_AT, OTHER_AT, CHAINED = range(6)
BASE_WEIGHT, OTHER_WEIGHT, GAIN, EARLY_GAIN, TIME, AMPLITUDES = range(6, 12)

# The phases of a sweep over a range of blocks: the blocks with the joins among them; the joins
# with earlier ranges; what needs the whole mesh (recurrences, integrals and samples); and under
# MPI, filling the halo's buffer, and joining and emptying it.
ELEMENTS, CROSSING_JOINS, FINISH, PACK, UNPACK = 1, 2, 4, 8, 16
