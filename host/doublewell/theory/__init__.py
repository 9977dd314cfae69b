"""What the loop should do: potentials, switching rates, temperatures and settings.

Lengths are in σ0, energies in kT of the bath, and θ is the kinetic temperature over the bath's.
Frequencies are in Hz and times in s. The formulas named `paper_` are those of Dago, Pereda,
Ciliberto and Bellon, J. Stat. Mech. (2022), doi 10.1088/1742-5468/ac6d62.
"""

from .advisor import Advice, advise
from .plain_loop import early_trigger, plain_theta
from .rates import kramers_rate, paper_rate, rice_rate
from .temperature import (
    delay_theta,
    hysteresis_theta,
    paper_cutoff_range,
    paper_delay_factor,
    paper_delay_theta,
    paper_hysteresis_range,
    smooth_delay_theta,
    theta_error,
)
from .wells import barrier, boltzmann_pdf, double_well_potential, energy_step

__all__ = [
    "Advice",
    "advise",
    "barrier",
    "boltzmann_pdf",
    "delay_theta",
    "double_well_potential",
    "early_trigger",
    "energy_step",
    "hysteresis_theta",
    "kramers_rate",
    "paper_cutoff_range",
    "paper_delay_factor",
    "paper_delay_theta",
    "paper_hysteresis_range",
    "paper_rate",
    "plain_theta",
    "rice_rate",
    "smooth_delay_theta",
    "theta_error",
]
