// An actuator whose force grows by a share for each decade of time: 1 − share·log10(s).
#pragma once

#include <cmath>
#include <vector>

#include "ladder.h"
#include "parts.h"

class Creep {
public:
    Creep() {
        // The ladder's drag·s, as one more rung that is faster than the rest.
        double weight = ladder.rungs.back().weight;
        ladder.rungs.push_back({weight / ladder.drag, weight});
        lags.resize(ladder.rungs.size());
    }

    // `angle` is ω0 times the step.
    void tune(double angle, double share) {
        double strength = share * (TAU / 4) / std::log(10.0);
        per_lag = strength * ladder.rungs.back().weight;  // All rungs weigh the same.
        at_once = 1 - strength * ladder.spring - per_lag * lags.size();
        for (size_t i = 0; i < lags.size(); ++i) lags[i].tune(ladder.rungs[i].rate * angle);
    }

    double step(double force) {
        double lagged = 0;
        for (Lag &lag : lags) lagged += lag.step(force);
        return at_once * force + per_lag * lagged;
    }

private:
    Ladder ladder = logarithm_ladder();
    std::vector<Lag> lags;
    double at_once, per_lag;
};
