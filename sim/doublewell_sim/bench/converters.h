// How far a converter is from a straight line, between −1 and 1. Both errors are 0 at code 0.
#pragma once

#include <cmath>

// Rises through 0 at each whole number, and falls from 1 to −1 half way between.
inline double sawtooth(double turns) { return 2 * (turns - std::floor(turns + 0.5)); }

// A pipelined ADC, whose first stage has the wrong gain.
inline double adc_error(double code) { return sawtooth(code / 1024); }

// A segmented DAC: each run of 512 codes is off by its own amount. Multiples of the golden ratio
// spread these evenly and never repeat, and every seed has the same DAC.
inline double dac_error(double code) {
    return sawtooth(std::floor(code / 512) * 0.6180339887498949);
}
