"""Virtual potentials for an underdamped oscillator."""
