"""From a protocol to the words that one device plays. Nothing here writes to the device."""
