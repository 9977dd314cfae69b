// A bench from DAC word to ADC word, in double precision. It knows nothing of the controller.
//
// DAC → delay → amplifier → actuator → modes → detector → noise → input stage → ADC
//           └────────────────── crosstalk ──────────────────┘
//
// Lengths are in σ0 and energies in kT. `Bench` in settings.py explains the settings.
#include <cstring>

#include "converters.h"
#include "creep.h"
#include "friction.h"
#include "parts.h"

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

#define SETTINGS(X)                                                                               \
    X(clock) X(sample_period) X(input_range) X(output_range) X(adc_pins) X(dac_pins) X(adc_bits)  \
    X(dac_bits) X(delay_cycles) X(cable) X(unit) X(bath) X(f0) X(q) X(gain) X(offset) X(v0)       \
    X(duffing) X(amplifier) X(input_boost) X(input_pole) X(fringe) X(sensitivity) X(floor)        \
    X(flicker) X(mains) X(mains_f) X(mains_third) X(drift_gain) X(drift_f0) X(drift_rest)         \
    X(drift_sensitivity) X(drift_q) X(lowest_q) X(air) X(structural) X(creep) X(shake) X(shake_f) \
    X(force_noise) X(force_noise_pole) X(adc_error) X(dac_error) X(crosstalk)                     \
    X(mode2_ratio) X(mode2_q) X(mode2_seen) X(mode2_driven)                                       \
    X(mode3_ratio) X(mode3_q) X(mode3_seen) X(mode3_driven)                                       \
    X(mode4_ratio) X(mode4_q) X(mode4_seen) X(mode4_driven)

struct Settings {
#define FIELD(name) double name = 0;
    SETTINGS(FIELD)
};

// Sums since the start, then present values. `Account` in plant.py has the same order.
struct Account {
    double duration, v_squared, balance, heat, shaken, exchange;
    double x, v, force, mass, rest, gain, f0, sigma0, q;
};

class Plant {
public:
    Settings set;

    explicit Plant(uint64_t seed) : random(seed), spare(~seed) {}

    void reseed(uint64_t seed) { random = Random(seed), spare = Random(~seed); }

    // Takes up `set`. The first call draws the state from equilibrium.
    void apply() {
        double sample_rate = set.clock / set.sample_period;
        dac_volts = std::ldexp(set.output_range, 1 - int(set.dac_pins));
        dac_kept = -(1 << int(set.dac_pins - set.dac_bits));
        dac_step = std::ldexp(set.output_range, 1 - int(set.dac_bits));
        // At the end of a step an oscillator has had its force for half a cycle, on average.
        to_amplifier = Delay(set.delay_cycles + (set.cable ? 0 : 0.5));
        to_input = Delay(set.delay_cycles);
        amplifier.tune(TAU * set.amplifier / set.clock);
        square = 1 / (2 * set.v0);
        creep.tune(TAU * set.f0 / set.clock, set.creep);
        noise_source.tune(TAU * set.force_noise_pole / set.clock);
        shake.tune(TAU * set.shake_f / set.clock);

        higher[0].describe(set.mode2_ratio, set.mode2_q, set.mode2_seen, set.mode2_driven);
        higher[1].describe(set.mode3_ratio, set.mode3_q, set.mode3_seen, set.mode3_driven);
        higher[2].describe(set.mode4_ratio, set.mode4_q, set.mode4_seen, set.mode4_driven);
        bend = 1 / (set.fringe * std::fabs(set.fringe));
        signal_stage.tune(TAU * set.input_pole / set.clock);
        noise_stage.tune(TAU * set.input_pole / sample_rate);
        double flat = set.floor * (1 + set.flicker * Flicker::remainder(sample_rate));
        white = set.bath * set.unit * std::sqrt(flat * sample_rate / 2);
        pink = set.bath * set.unit * std::sqrt(set.floor * set.flicker);
        hum = set.bath * set.unit * set.mains;
        mains.tune(TAU * set.mains_f / sample_rate);

        adc_half = 1 << (int(set.adc_bits) - 1);
        adc_step = 1 << int(set.adc_pins - set.adc_bits);
        adc_per_volt = adc_half / set.input_range;
        retune();
        if (!started) start(sample_rate);
    }

    // One clock cycle with `word` on the DAC. Gives the ADC's word, which is new if `sampling`.
    int32_t step(int32_t word, bool sampling) {
        if (++cycles % DRIFT_CYCLES == 0) drift();
        double written = (word & dac_kept) * dac_volts;
        if (set.dac_error) written += set.dac_error * dac_step * dac_error(written / dac_step);
        line[cycles % LINE] = written;
        double volts = amplifier.step(delayed(to_amplifier));
        double pushed = force_per_volt * (volts - square * volts * volts);
        if (set.creep) pushed = creep.step(pushed);

        double seen = set.cable ? pushed : move(pushed);
        double signal = set.unit * sensitivity * fringe(seen + moved_rest, bend);
        if (set.crosstalk) signal += set.crosstalk * delayed(to_input);
        signal += set.input_boost * (signal - signal_stage.step(signal));
        if (sampling) converted = convert(set.offset + signal + noise());
        return converted;
    }

    Account account() const {
        Account now = sums;
        now.heat -= energy();
        now.exchange = exchange();
        now.mass = friction.mass;
        now.q = q;
        now.x = first.x;
        now.v = first.v;
        double phase = moved_rest * std::sqrt(std::fabs(bend));
        double slope = sensitivity * (bend > 0 ? std::cos(phase) : std::cosh(phase));
        now.rest = set.offset + set.unit * sensitivity * fringe(moved_rest, bend);
        now.gain = slope * set.gain * gain_factor;
        now.f0 = set.f0 * f0_factor;
        now.sigma0 = std::fabs(slope) * set.unit * set.bath;
        return now;
    }

private:
    static constexpr int LINE = 4096, DRIFT_CYCLES = 1024;

    // In cycles.
    struct Delay {
        int whole;
        double part;

        explicit Delay(double cycles = 0) : whole(int(cycles)), part(cycles - whole) {}
    };

    struct HigherMode : Mode {
        double ratio, q, seen, driven;

        // In the mode's own amplitude, which is σ0/ratio.
        void describe(double its_ratio, double its_q, double its_seen, double its_driven) {
            ratio = its_ratio;
            q = its_q;
            seen = its_seen / ratio;
            driven = its_driven / ratio;
        }
    };

    // `spare` draws the start of the fourth mode and of the friction, so that a bench without
    // them takes nothing from `random` for them.
    Random random, spare;
    Mode first;
    HigherMode higher[3];
    Friction friction;
    Creep creep;
    Delay to_amplifier, to_input;
    Lag amplifier, noise_source, signal_stage, noise_stage;
    Flicker flicker;
    Tone mains, shake;
    Account sums = {};
    bool started = false;
    uint64_t cycles = 0;
    int32_t converted = 0, dac_kept, adc_half, adc_step;
    double dac_volts, square, force_per_volt, angle, bend, white, pink, hum;
    double adc_per_volt, gain_factor = 1, f0_factor = 1, moved_rest = 0;
    double dac_step, sensitivity, compliance, sensitivity_factor = 1, q_factor = 1, q = 1;
    // The duration up to which `sums.exchange` is summed.
    double exchanged_until = 0;
    double line[LINE] = {};

    void start(double sample_rate) {
        started = true;
        Mode *modes[] = {&first, &higher[0], &higher[1]};
        for (Mode *mode : modes) {
            mode->x = set.bath * random.normal();
            mode->v = set.bath * random.normal();
        }
        first.x /= std::sqrt(friction.stiffness);
        first.v /= std::sqrt(friction.mass);
        higher[2].x = set.bath * spare.normal();
        higher[2].v = set.bath * spare.normal();
        friction.start(set.bath, spare);
        sums.heat = energy();
        flicker.start(sample_rate, random);
        double phase = TAU * random.uniform();
        mains.sine = std::sin(phase);
        mains.cosine = std::cos(phase);
    }

    double delayed(Delay delay) const {
        double newer = line[(cycles - delay.whole) % LINE];
        double older = line[(cycles - delay.whole - 1) % LINE];
        return newer + delay.part * (older - newer);
    }

    double energy() const { return (first.x * first.x + first.v * first.v) / 2; }

    // ∫ dt/Q since the start.
    double exchange() const { return sums.exchange + (sums.duration - exchanged_until) / q; }

    void drift() {
        bool drifts = set.drift_gain || set.drift_f0 || set.drift_rest || set.drift_sensitivity ||
                      set.drift_q;
        if (!drifts) return;
        double minutes = DRIFT_CYCLES / set.clock / 60;
        gain_factor *= 1 + set.drift_gain * minutes;
        f0_factor *= 1 + set.drift_f0 * minutes;
        moved_rest += set.drift_rest * minutes;
        sensitivity_factor *= 1 + set.drift_sensitivity * minutes;
        q_factor *= 1 + set.drift_q * minutes;
        retune();
    }

    void retune() {
        sums.exchange = exchange();
        exchanged_until = sums.duration;
        q_factor = std::max(q_factor, set.lowest_q / set.q);
        q = set.q * q_factor;
        sensitivity = set.sensitivity * sensitivity_factor;
        force_per_volt = set.gain * gain_factor / set.unit;
        angle = TAU * set.f0 * f0_factor / set.clock;

        friction.tune(angle, q, set.air, set.structural, set.bath);
        double plain_angle = angle * std::sqrt(friction.stiffness / friction.mass);
        first.tune(plain_angle, friction.plain_q, set.bath);
        first.rescale(friction.mass, friction.stiffness);
        compliance = 1 / friction.stiffness;
        for (HigherMode &mode : higher) {
            double its_q = std::max(mode.q * q_factor, 1.0);
            if (mode.seen) mode.tune(angle * mode.ratio, its_q, set.bath);
        }
    }

    // Advances the modes and the account. Gives what the detector sees of them.
    double move(double force) {
        double before = first.x, total = force;
        if (set.duffing) {
            // Taken at the step's middle, or it would act late, as a damping.
            double middle = before + angle / 2 * first.v;
            total -= middle * std::clamp(set.duffing * middle * middle / 25, -0.5, 1.0);
        }
        double shaking = 0;
        if (set.shake) shaking += set.shake * shake.step();
        if (set.force_noise) {
            double size = std::sqrt(2 * set.force_noise / (q * angle));
            shaking += noise_source.step(size * spare.normal());
        }
        total += shaking;
        first.step(compliance * total, random);
        if (friction.has_memory()) first.v = friction.step(first.v, random);
        sums.shaken += shaking * (first.x - before);
        sums.duration += angle;
        sums.v_squared += angle * first.v * first.v;
        sums.balance += before * (force - sums.force);
        sums.heat += total * (first.x - before);
        sums.force = force;

        double seen = first.x;
        for (HigherMode &mode : higher) {
            if (!mode.seen) continue;
            mode.step(mode.driven * force, random);
            seen += mode.seen * mode.x;
        }
        return seen;
    }

    double noise() {
        double volts = white * random.normal();
        if (pink) volts += pink * flicker.step(random);
        if (hum) {
            double sine = mains.step();
            volts += hum * sine * (1 + set.mains_third * (3 - 4 * sine * sine));
        }
        return volts + set.input_boost * (volts - noise_stage.step(volts));
    }

    // A clipped word is at the very end of the pins' range, so that the device sees it clip.
    int32_t convert(double volts) const {
        double code = volts * adc_per_volt;
        if (set.adc_error) code += set.adc_error * adc_error(code);
        double above_lowest = code + adc_half + 0.5;
        if (!(above_lowest < 2 * adc_half)) return adc_half * adc_step - 1;
        return (int32_t(std::max(above_lowest, 0.0)) - adc_half) * adc_step;
    }
};

EXPORT Plant *bench_open(uint64_t seed) { return new Plant(seed); }
EXPORT void bench_reseed(Plant *plant, uint64_t seed) { plant->reseed(seed); }

EXPORT void bench_close(Plant *plant) { delete plant; }

// Whether there is a setting of that name. It takes effect with `bench_apply`.
EXPORT int bench_set(Plant *plant, const char *name, double value) {
#define STORE(field) \
    if (!std::strcmp(name, #field)) return plant->set.field = value, 1;
    SETTINGS(STORE)
    return 0;
}

EXPORT void bench_apply(Plant *plant) { plant->apply(); }

EXPORT int32_t bench_step(Plant *plant, int32_t word, int sampling) {
    return plant->step(word, sampling);
}

EXPORT void bench_account(const Plant *plant, Account *account) { *account = plant->account(); }
