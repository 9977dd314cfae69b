// Sums of relaxations that stand for √s and ln s, with s in units of ω0.
#pragma once

#include <cmath>
#include <complex>
#include <vector>

#include "parts.h"

struct Rung {
    double rate, weight;
};

// Σ weight·s/(s + rate) over the rungs, which is times s in air's, + mass·s² + drag·s + spring.
// The last three stand for the rungs that are cut off. The whole is exactly i at s = i.
struct Ladder {
    std::vector<Rung> rungs;
    double mass = 0, drag = 0, spring = 0;

    // Scales the rungs and the drag so that the imaginary part at s = i is 1. `factor` is what
    // multiplies the rungs' sum there. Gives the real part.
    double normalise(std::complex<double> factor) {
        const std::complex<double> s(0, 1);
        std::complex<double> whole = drag * s;
        for (Rung rung : rungs) whole += factor * rung.weight * s / (s + rung.rate);
        for (Rung &rung : rungs) rung.weight /= whole.imag();
        drag /= whole.imag();
        return whole.real() / whole.imag();
    }
};

// s·√(2s) − s², by rates from 3⁻⁶ to 3⁶. Rates r apart leave a ripple of 2·exp(−π²/ln r).
inline Ladder air_ladder() {
    const double ratio = 3;
    Ladder ladder;
    for (int power = -6; power <= 6; ++power) {
        double rate = std::pow(ratio, power);
        ladder.rungs.push_back({rate, std::sqrt(2 * rate) * std::log(ratio) / (TAU / 2)});
    }
    ladder.drag = ladder.rungs.front().weight / (std::sqrt(ratio) - 1);  // The slower rungs.
    ladder.mass = ladder.normalise({0, 1});
    return ladder;
}

// (2/π)·ln s, by rates from 4⁻¹⁰ to 4⁵. Rates r apart leave a ripple of 4·exp(−π²/ln r).
inline Ladder logarithm_ladder() {
    const double ratio = 4;
    const double weight = std::log(ratio) / (TAU / 4);
    Ladder ladder;
    for (int power = -10; power <= 5; ++power)
        ladder.rungs.push_back({std::pow(ratio, power), weight});
    ladder.drag = weight / ladder.rungs.back().rate / (ratio - 1);  // The faster rungs.
    ladder.spring = -ladder.normalise(1);
    return ladder;
}
