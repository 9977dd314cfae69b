"""What a board puts around the `DeviceLogic`: links, LEDs and a top level."""
