"""The signal path, from ADC word to DAC word."""
