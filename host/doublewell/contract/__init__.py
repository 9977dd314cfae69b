"""What host and gateware agree on: number formats, registers, frames and timing."""
