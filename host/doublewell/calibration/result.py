"""What calibration finds."""

from dataclasses import dataclass

from ..estimate import Estimate

BOLTZMANN = 1.380649e-23  # J/K


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """An oscillator and its actuator, as the controller's converters see them.

    Every measured field is an `Estimate`: a float with an `error`.
    """

    rest: Estimate
    """Resting position at the input, with the output at 0 V, in V."""
    f0: Estimate
    """Resonance frequency in Hz."""
    q: Estimate
    """Quality factor."""
    sigma0: Estimate
    """Thermal amplitude in V rms."""
    floor: Estimate
    """Detector noise in σ0²/Hz, one-sided."""
    gain: Estimate
    """Volts of position per volt of steady output, with its sign."""
    delay: Estimate
    """Delay in s from DAC word to ADC word, through the oscillator, with the DAC's hold."""
    mode_f: Estimate | None = None
    """Frequency in Hz of the strongest higher mode, if one was seen."""
    mode_q: Estimate | None = None
    """Its quality factor."""
    mode_sigma: Estimate | None = None
    """Its amplitude in σ0 rms."""
    sensitivity: float | None = None
    """The detector's V/m, if the user gave it."""
    temperature: float | None = None
    """The bath's temperature in K, if the user gave it."""
    seconds: float = 0.0
    """Time that the measurement took on the experiment's clock."""

    @property
    def sigma0_nm(self) -> Estimate | None:
        """Thermal amplitude in nm, given `sensitivity`."""
        if self.sensitivity is None:
            return None
        nm_per_volt = 1e9 / abs(self.sensitivity)
        return Estimate(self.sigma0 * nm_per_volt, self.sigma0.error * nm_per_volt, "nm")

    @property
    def k(self) -> Estimate | None:
        """Stiffness in N/m by equipartition, given `sensitivity` and `temperature`."""
        if self.sensitivity is None or self.temperature is None:
            return None
        k = BOLTZMANN * self.temperature * (self.sensitivity / self.sigma0) ** 2
        return Estimate(k, 2 * k * self.sigma0.error / self.sigma0, "N/m")
