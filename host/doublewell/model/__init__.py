"""The plant, and what is measured of it. Nothing here needs a device."""
