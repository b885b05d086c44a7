"""The int64 tables that drive the compiled kernels: the position of each entry in its record.

Equations, operators and meshes reach the kernels as data, so one compilation serves them all.
Addresses, offsets and strides are in bytes.
"""

LANES = 8  # doubles in a vector
WORD = 8
VECTOR = LANES * WORD

# An operand is three words: a buffer, an offset into it, and the stride from block to block.
UNUSED, ABSOLUTE, SCRATCH, SOURCE, TARGET = range(5)

# An instruction works on one component of one block. CONTRACT, CONTRACT_LAST and STREAM finish
# with `coefficient * result + addend`, and then with the stage update if that goes to the TARGET.
CONTRACT, CONTRACT_LAST, STREAM, POINTWISE, SUM, MAXIMUM = range(6)
CODE, INPUT, OUTPUT, COEFFICIENT, ADDEND, PER_NODE = 0, 1, 4, 7, 10, 13
MATRIX, ROWS, ROW_COUNT, COLUMNS, COLUMN_COUNT, ROW_STEP, COLUMN_STEP = range(
    14, 21
)  # contractions
LENGTH, RUNS, RUN_STRIDE, SHIFT, FACTOR = range(14, 19)  # STREAM; the others have a LENGTH too
FUNCTION = 15  # POINTWISE, which takes its second argument from COEFFICIENT
FAR_END, PARITY = 21, 22  # CONTRACT: the last input's offset; ±1 if the matrix is mirrored, or 0
AHEAD = 23  # CONTRACT: for each tile, an operand and how many bytes of it to prefetch
INSTRUCTION_WORDS = 24

# NumPy's names for what POINTWISE evaluates, in the order of the kernel's branches.
FUNCTIONS = (
    *("multiply", "divide", "power", "maximum", "minimum", "sin", "cos", "tan", "exp", "log"),
    *("sqrt", "sinh", "cosh", "tanh", "arctan", "absolute", "sign", "time"),
)

# A group is up to LANES mesh entities whose copies lie side by side in every member.
# Without weights the group is held at zero.
FIRST_BLOCK, MASK, NODES, NODE_COUNT, MEMBERS, MEMBER_COUNT, WEIGHTS, WEIGHT_STEP = range(8)
GROUP_WORDS = 8
AVERAGE, COPY, COMPARE = range(3)

# A recurrence: gather entries, evaluate sparse rows one after another, scatter the entries.
ENTRIES, ENTRY_COUNT, WORK, ROW_TARGETS, ROW_STARTS, ROW_INDICES, ROW_VALUES, STEPS = range(8)

# A join makes one component single-valued; it acts on the stage's SOURCE or TARGET.
JOIN_BUFFER, JOIN_OFFSET, JOIN_MODE, GROUPS, GROUP_STARTS, RECURRENCE = range(6)
JOIN_WORDS = 6

# A program. A forcing entry is (offset, amplitude index, value); a clock is (offset, index).
INSTRUCTIONS, INSTRUCTION_COUNT, JOINS, JOIN_COUNT, FORCING, FORCING_STARTS = range(6)
CLOCKS, CLOCK_COUNT = 6, 7

# A stage computes target = a x + b y + (early + c) program(source). If it is CHAINED, the next
# stage runs on each block while that is still in the cache.
PROGRAM, SOURCE_AT, TARGET_AT, X_AT, Y_AT, CHAINED, A, B, C, EARLY, TIME, AMPLITUDES = range(12)

# What one call of the kernel does.
ELEMENTS, SEAMS, FINISH = 1, 2, 4
