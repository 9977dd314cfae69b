// Friction with memory. With a the share that is air's, and b the share that is structural,
//
//     D(s) = s² + 1 + [(1 − a − b)·s + a·(s·√(2s) − s²) + b·(2/π)·ln s]/Q.
//
// That is a plain oscillator, which is a `Mode`, and the links that are tied to it: for air, small
// masses behind dashpots; for structural loss, springs in series with dashpots.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "ladder.h"
#include "random.h"

class Friction {
public:
    // Of the plain oscillator.
    double mass = 1, stiffness = 1, plain_q = 1;

    // Draws every link's state from equilibrium, whether it is in use yet or not.
    void start(double bath, Random &random) {
        for (Link &link : links) link.state = bath * random.normal();
    }

    // `angle` is ω0 times the step. `bath` is 1, or 0 for no thermal force.
    void tune(double angle, double q, double air, double structural, double bath) {
        mass = 1 + air / q * of_air.mass;
        stiffness = 1 + structural / q * of_structure.spring;
        // The springs that are slower than ω0 stand for what `stiffness` is short of. Acting in
        // kicks, they are too stiff by a share (ω² − 2)·angle²/12, with ω in ω0. This undoes it.
        double excess = (1 - stiffness) * angle * angle / 12;
        mass += excess;
        stiffness += 2 * excess;
        double viscous = std::max(1 - air - structural, 0.0);
        double drag = viscous + air * of_air.drag + structural * of_structure.drag;
        plain_q = q * std::sqrt(mass * stiffness) / drag;

        int masses = of_air.rungs.size();
        first = air ? 0 : masses;
        end = structural ? links.size() : masses;
        double grip = 0;
        for (int i = first; i < end; ++i) {
            if (i < masses) links[i].tune_mass(of_air.rungs[i], air / q, angle);
            else links[i].tune_spring(of_structure.rungs[i - masses], structural / q, angle);
            links[i].noise *= bath;
            grip += links[i].grip;
        }
        give = 1 / (2 * mass + grip);
    }

    bool has_memory() const { return first < end; }

    // The velocity after the links have pulled on it for a step, at a fixed position.
    //
    // This is one Ornstein-Uhlenbeck step of the velocity and all the links, by the midpoint rule.
    // It keeps the Boltzmann distribution exactly at any step, and adds no delay. Steps of e^(−λh),
    // pair by pair, would keep that distribution too, but slow a rate λ to (2/h)·tanh(λh/2).
    double step(double v, Random &random) {
        double pull = 0;
        for (int i = first; i < end; ++i) {
            Link &link = links[i];
            link.pull = link.per_state * link.state + link.noise * random.normal();
            pull += link.pull;
        }
        double middle = (2 * mass * v - pull) * give;
        for (int i = first; i < end; ++i) {
            Link &link = links[i];
            double impulse = link.grip * middle + link.pull;
            link.state = link.kept * link.state + link.per_impulse * impulse;
        }
        return 2 * middle - v;
    }

private:
    // Over a step it takes from the oscillator an impulse of grip × the mean velocity + pull.
    struct Link {
        // A mass's velocity or a spring's tension, over its thermal amplitude. So a link stays at
        // the bath's temperature when its strength changes.
        double state;
        double grip, pull, per_state, noise, kept, per_impulse;

        void tune_mass(Rung rung, double strength, double angle) {
            double dashpot = strength * rung.weight;
            double implicit = 1 / (1 + rung.rate * angle / 2);
            kept = 1;
            per_impulse = std::sqrt(rung.rate / dashpot);
            grip = implicit * dashpot * angle;
            per_state = -grip * per_impulse;
            noise = implicit * std::sqrt(2 * dashpot * angle);
        }

        void tune_spring(Rung rung, double strength, double angle) {
            double spring = strength * rung.weight;
            double implicit = 1 / (1 + rung.rate * angle / 2);
            kept = -1;
            per_impulse = 2 / (angle * std::sqrt(spring));
            grip = implicit * spring * angle * angle / 2;
            per_state = implicit * angle * std::sqrt(spring);
            noise = per_state * std::sqrt(rung.rate * angle / 2);
        }
    };

    const Ladder of_air = air_ladder(), of_structure = logarithm_ladder();
    // Air's come first. Those from `first` to before `end` are in use.
    std::vector<Link> links = std::vector<Link>(of_air.rungs.size() + of_structure.rungs.size());
    int first = 0, end = 0;
    double give;
};
