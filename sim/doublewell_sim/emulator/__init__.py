"""The gateware, compiled and run."""
