// A floating-point Langevin model of the plain loop, which shares nothing with the product.
// Lengths are in σ0 and time in 1/ω0: x'' = −x − x'/Q + F + thermal force.
#include <cmath>
#include <cstdint>
#include <random>
#include <vector>

namespace {

// Half a drift, the kick and the bath, then half a drift. The force holds for a whole step.
struct Oscillator {
    Oscillator(double q, double dt, uint64_t seed)
        : dt(dt), kept(std::exp(-dt / q)), kick(std::sqrt(1 - kept * kept)), random(seed) {}

    double gaussian() { return normal(random); }

    void step(double force) {
        v += (force - x) * dt / 2;
        x += v * dt / 2;
        v = kept * v + kick * gaussian();
        x += v * dt / 2;
        v += (force - x) * dt / 2;
    }

    double dt, kept, kick, x = 0, v = 0;
    std::mt19937_64 random;
    std::normal_distribution<double> normal;
};

}  // namespace

// A comparator with a lock-up of a quarter period, behind detector noise of rms `noise` a sample,
// a one-pole filter of that `gain`, and `late` whole samples of delay besides the hold's half.
// Fills `theta` with θ = 1 + Q × the feedback's power, over each of `blocks` stretches.
extern "C" void loop_theta(double q, double dt, double x1, double hysteresis, double noise,
                           double gain, int late, double radians, int blocks, uint64_t seed,
                           double *theta) {
    Oscillator oscillator(q, dt, seed);
    std::vector<double> line(late + 1, x1);
    const long steps = std::lround(radians / blocks / dt), lockup = std::lround(M_PI / 2 / dt);
    double seen = oscillator.x = x1, side = 1, force = x1;
    long frozen = 0, place = 0;
    for (int block = -1; block < blocks; ++block) {
        double work = 0;
        for (long step = 0; step < steps; ++step) {
            seen += gain * (oscillator.x + (noise ? noise * oscillator.gaussian() : 0) - seen);
            if (--frozen < 0 && side * seen < -hysteresis) side = -side, frozen = lockup;
            line[place] = side * x1;
            if (++place > late) place = 0;
            work -= oscillator.x * (line[place] - force);
            force = line[place];
            oscillator.step(force);
        }
        if (block >= 0) theta[block] = 1 + q * work / (steps * dt);
    }
}

// Wells at ±x1 merge in `tau`, and the one well then moves to −x1 in as long.
extern "C" void erasure_works(double q, double dt, double x1, double tau, int cycles,
                              uint64_t seed, double *works) {
    const long steps = std::lround(tau / dt);
    Oscillator oscillator(q, tau / steps, seed);
    double &x = oscillator.x;
    const auto energy = [&x](double apart, double centre) {
        return std::pow(std::fabs(x - centre) - apart, 2) / 2;
    };
    for (int cycle = 0; cycle < cycles; ++cycle) {
        x = (cycle % 2 ? x1 : -x1) + oscillator.gaussian();
        oscillator.v = oscillator.gaussian();
        double work = 0, apart = x1, centre = 0;
        for (long step = 1; step <= 2 * steps; ++step) {
            work -= energy(apart, centre);
            (step <= steps ? apart : centre) = x1 * (1 - double(step) / steps);
            work += energy(apart, centre);
            // The side is that in the middle of the step, so that the hold is no delay.
            const double middle = x + oscillator.v * oscillator.dt / 2;
            oscillator.step(centre + std::copysign(apart, middle - centre));
        }
        works[cycle] = work - energy(apart, centre) + energy(x1, 0);
    }
}
