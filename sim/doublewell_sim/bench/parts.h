// The parts of a bench. Each is advanced by one step at a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "random.h"

constexpr double TAU = 6.283185307179586;

// A damped oscillator in a bath, with x in its own thermal amplitude and v in that times its ω.
// A step is exact for a force that is constant over it, the thermal kicks included.
struct Mode {
    double x = 0, v = 0;

    // `angle` is ω times the step. `bath` is 1, or 0 for no thermal force.
    void tune(double angle, double q, double bath) {
        Motion whole = motion(angle, q);
        xx = whole.velocity + whole.position / q;
        xv = vx = whole.position;
        vv = whole.velocity;

        // The kicks' covariance, by Gauss's quadrature: its closed form cancels at small angles.
        static const double nodes[] = {0.046910077030668, 0.2307653449471585, 0.5,
                                       0.7692346550528415, 0.953089922969332};
        static const double weights[] = {0.1184634425280945, 0.2393143352496832, 0.2844444444444444,
                                         0.2393143352496832, 0.1184634425280945};
        double of_x = 0, of_both = 0, of_v = 0;
        for (int i = 0; i < 5; ++i) {
            Motion part = motion(nodes[i] * angle, q);
            double weight = weights[i] * angle * 2 / q;
            of_x += weight * part.position * part.position;
            of_both += weight * part.position * part.velocity;
            of_v += weight * part.velocity * part.velocity;
        }
        kick_v = bath * std::sqrt(of_v);
        kick_x_shared = bath * of_both / std::sqrt(of_v);
        kick_x_own = bath * std::sqrt(of_x - of_both * of_both / of_v);
    }

    // After `tune`, for x and v in units in which the mass and the stiffness are not 1.
    void rescale(double mass, double stiffness) {
        xv *= std::sqrt(mass / stiffness);
        vx *= std::sqrt(stiffness / mass);
        kick_v /= std::sqrt(mass);
        kick_x_shared /= std::sqrt(stiffness);
        kick_x_own /= std::sqrt(stiffness);
    }

    // `force` is given as the displacement that it would cause.
    void step(double force, Random &random) {
        double stretch = x - force, shared = random.normal(), own = random.normal();
        x = force + xx * stretch + xv * v + (kick_x_shared * shared + kick_x_own * own);
        v = vv * v - vx * stretch + kick_v * shared;
    }

private:
    struct Motion {
        double position, velocity;
    };
    double xx, xv, vx, vv, kick_v, kick_x_shared, kick_x_own;

    // Where a start from x = 0, v = 1 has got to.
    static Motion motion(double angle, double q) {
        double rate = std::sqrt(1 - 1 / (4 * q * q)), decay = std::exp(-angle / (2 * q));
        double position = decay * std::sin(rate * angle) / rate;
        return {position, decay * std::cos(rate * angle) - position / (2 * q)};
    }
};

// One pole, whose delay at low frequency is exactly 1/ω. If its inputs are levels held over a
// step, its outputs are its means over those steps. If they are points on a curve, so are these.
struct Lag {
    // `angle` is ω times the step, and may be infinite.
    void tune(double angle) {
        left = std::exp(-angle);
        mean_left = -std::expm1(-angle) / angle;
    }

    double step(double input) {
        double gap = level - input;
        level = input + left * gap;
        return input + mean_left * gap;
    }

    double level = 0;

private:
    double left, mean_left;
};

// Noise with a one-sided density of 1/f: relaxations of equal variance, each four times slower
// than the last. Each is renewed four times less often too, so all cost 4/3 of the fastest.
struct Flicker {
    void start(double sample_rate, Random &random) {
        for (double f = ANGLE * sample_rate / TAU; f > SLOWEST && count < MOST; f /= 4)
            parts[count++] = random.normal();
        for (int i = count - 1; i >= 0; --i) from[i] = parts[i] + from[i + 1];
    }

    // The density of the faster relaxations that are left out, which is flat this far below them.
    static double remainder(double sample_rate) {
        return 4 * std::log(4.0) / (3 * ANGLE * sample_rate);
    }

    double step(Random &random) {
        int due = std::min(__builtin_ctzll(++steps) / 2, count - 1);
        for (int i = due; i >= 0; --i) {
            parts[i] = left * parts[i] + kick * random.normal();
            from[i] = parts[i] + from[i + 1];
        }
        return size * from[0];
    }

private:
    static constexpr int MOST = 24;
    static constexpr double ANGLE = 0.25, SLOWEST = 0.002;
    const double left = std::exp(-ANGLE), kick = std::sqrt(1 - left * left);
    const double size = std::sqrt(std::log(4.0));
    double parts[MOST] = {}, from[MOST + 1] = {};
    int count = 0;
    uint64_t steps = 0;
};

// A sine of unit amplitude, by turning a point round a circle.
struct Tone {
    double sine = 0, cosine = 1;

    void tune(double angle) {
        turn_sine = std::sin(angle);
        turn_cosine = std::cos(angle);
    }

    double step() {
        double next = sine * turn_cosine + cosine * turn_sine;
        cosine = cosine * turn_cosine - sine * turn_sine;
        return sine = next;
    }

private:
    double turn_sine, turn_cosine;
};

// L·sin(x/L) for `bend` = 1/L², and L·sinh(x/L) for `bend` = −1/L².
inline double fringe(double x, double bend) {
    double s = bend * x * x;
    if (std::fabs(s) < 0.1)  // The series is good to 3e-13 here, and far quicker.
        return x * (1 - s * (1. / 6 - s * (1. / 120 - s * (1. / 5040 - s * (1. / 362880)))));
    double phase = std::sqrt(std::fabs(s));
    return x / phase * (s > 0 ? std::sin(phase) : std::sinh(std::min(phase, 50.0)));
}
