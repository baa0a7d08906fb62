"""How large a model may be. The limits lie well above real use, and bound time and memory."""

MAX_TEXT_LENGTH = 500_000  # characters in one expression
MAX_NESTING = 120  # brackets, calls and powers inside one another; Python's stack allows it
MAX_EXPANDED_SIZE = 100_000  # operations in one expression, with shared parts written out
MAX_OPERATIONS = 500_000  # distinct operations in a model, or in one of its derivatives
MAX_STATES = 1000
MAX_CONSTANTS = 5000  # parameters and mean fields together
MAX_NAME_LENGTH = 100
