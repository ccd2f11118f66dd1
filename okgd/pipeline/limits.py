"""The size limits on input. A record that exceeds one is rejected, and processing continues."""

RECORD_BYTES = 4 * 2**20
NAME_LENGTH = 256
FIELDS_PER_NODE = 4096
LATENESS_STEPS = 20_000
OPEN_READINGS = 4_000_000  # past this, the oldest open steps close before their time
TEXT_LENGTH = 1024  # a longer text is cut, not rejected
NESTING = 16
ONE_OFF_NODES = 1000  # past this many nodes that reported only once, a new one counts from its second step
NODES_PER_GRAPH = 100_000
CHANNELS_PER_GRAPH = 250_000
PATTERN_LENGTH, PATTERNS_PER_REQUEST = 1024, 200  # of the nodes in a mute

# From 1850 to 2120, in epoch seconds. The difference of any two such times fits 64 bits as nanoseconds.
EARLIEST, LATEST = -3_786_825_600, 4_733_510_400
