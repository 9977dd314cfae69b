"""Ports, and the conversation with a device over them."""
