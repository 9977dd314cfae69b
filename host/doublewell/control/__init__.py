"""Driving a device: its registers, its memories and its stream."""
