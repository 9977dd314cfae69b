"""The link through a Zynq's processor."""
