// Gaussian numbers: xoshiro256++ for the bits, and a ziggurat for the shape, with true tails.
#pragma once

#include <cmath>
#include <cstdint>

class Random {
public:
    explicit Random(uint64_t seed) {
        for (uint64_t &word : state) {  // splitmix64, so that near seeds give unrelated states
            uint64_t z = seed += 0x9e3779b97f4a7c15;
            z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
            z = (z ^ z >> 27) * 0x94d049bb133111eb;
            word = z ^ z >> 31;
        }
        // Layers of equal area under exp(−x²/2). The lowest has the tail folded into its width.
        edge[0] = LAYER_AREA / density(TAIL);
        edge[1] = TAIL;
        for (int i = 2; i < LAYERS; ++i)
            edge[i] = std::sqrt(-2 * std::log(LAYER_AREA / edge[i - 1] + density(edge[i - 1])));
        edge[LAYERS] = 0;
    }

    // In (0, 1).
    double uniform() { return (int64_t(bits() >> 12) + 0.5) * 0x1p-52; }

    double normal() {
        uint64_t word = bits();
        int layer = word % LAYERS;
        double x = (int64_t(word) >> 11) * 0x1p-52 * edge[layer];
        return std::fabs(x) < edge[layer + 1] ? x : at_the_rim(layer, x);
    }

private:
    static constexpr int LAYERS = 256;
    static constexpr double TAIL = 3.6541528853610088, LAYER_AREA = 4.92867323399e-3;
    uint64_t state[4];
    double edge[LAYERS + 1];

    static double density(double x) { return std::exp(-x * x / 2); }
    static uint64_t rotated(uint64_t word, int by) { return word << by | word >> (64 - by); }

    uint64_t bits() {
        uint64_t result = rotated(state[0] + state[3], 23) + state[0], shifted = state[1] << 17;
        state[2] ^= state[0];
        state[3] ^= state[1];
        state[1] ^= state[2];
        state[0] ^= state[3];
        state[2] ^= shifted;
        state[3] = rotated(state[3], 45);
        return result;
    }

    __attribute__((noinline)) double at_the_rim(int layer, double x) {
        if (layer == 0) {
            for (;;) {
                double beyond = -std::log(uniform()) / TAIL;
                if (-2 * std::log(uniform()) > beyond * beyond)
                    return std::copysign(TAIL + beyond, x);
            }
        }
        double low = density(edge[layer]), high = density(edge[layer + 1]);
        return low + uniform() * (high - low) < density(x) ? x : normal();
    }
};
