"""What a device is and how it is set, in volts and seconds, and the registers' codes for that."""
