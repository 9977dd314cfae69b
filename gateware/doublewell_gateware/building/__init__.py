"""From a board's description to a bitstream, and from there into the board."""
