"""What a board puts around the `Device`: links, LEDs and a top level."""
