"""The gateware: signal path, link, cantilever model, converter drivers and boards."""
