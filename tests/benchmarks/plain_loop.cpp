// The twin's baseline: the same steps in a moving double well, as one would write them plainly.
#include <cmath>
#include <random>

extern "C" __attribute__((visibility("default"))) double mean_work(long cycles, long steps, double dt, double q) {
    std::mt19937_64 generator(1);
    std::normal_distribution<double> normal;
    const double keep = std::exp(-dt / q), size = std::sqrt(1 - keep * keep);
    double work = 0;
    for (long cycle = 0; cycle < cycles; ++cycle) {
        double x = 5 + normal(generator), v = normal(generator), x1 = 5;
        for (long step = 0; step < steps; ++step) {
            v += (std::copysign(x1, x) - x) * dt / 2;
            x += v * dt / 2;
            v = keep * v + size * normal(generator);
            x += v * dt / 2;
            x1 -= 5.0 / steps;
            work += std::fabs(x) * 5.0 / steps;
            v += (std::copysign(x1, x) - x) * dt / 2;
        }
    }
    return work / cycles - 12.5;
}
