// Clocks the compiled gateware and carries its bytes. It holds no model of anything.
#include <cstddef>
#include <cstdint>

#include "Vtop.h"
#include "clocking.h"

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// Called once a cycle with the word that the DAC holds. If `sampling`, the gateware has the result
// as its ADC's word on the next cycle.
using AnalogStep = int32_t (*)(void *analog, int32_t dac, int sampling);

// One direction of a link. It earns `rate` each cycle, and a byte costs `clock`.
struct Pace {
    int64_t credit = 0;

    bool ready(uint32_t rate) {
        if (credit < 0) credit += rate;
        return credit >= 0;
    }
};

// Writes down what is wired to the pins, on each cycle from the rise of the trigger's output until
// `after` cycles past its fall. A row is the cycles since that rise, the trigger, and a reading.
struct Trace {
    void (*read)(const void *analog, double *reading) = nullptr;
    double *rows = nullptr;
    size_t width = 0, room = 0, count = 0;
    int64_t after = 0, left = 0, age = 0;

    void cycle(const void *analog, bool trigger) {
        left = trigger ? after + 1 : left - 1;
        if (left <= 0) {
            age = 0;
            return;
        }
        if (count < room) {
            double *row = rows + count * width;
            row[0] = double(age), row[1] = trigger;
            read(analog, row + 2);
        }
        ++count, ++age;
    }
};

struct Emulator {
    VerilatedContext context;
    Vtop *top;
    Clocking clocking;
    AnalogStep step = nullptr;
    void *analog = nullptr;
    int32_t dac = 0;
    Pace up, down;
    Trace trace;
};

EXPORT Emulator *emulator_open(uint32_t clock, uint16_t sample_period, uint32_t build_id) {
    auto *emulator = new Emulator;
    emulator->context.threads(1);
    emulator->top = new Vtop(&emulator->context);
    emulator->top->clock = clock;
    emulator->top->sample_period = sample_period;
    emulator->top->build_id = build_id;
    emulator->clocking.start(*emulator->top);
    return emulator;
}

EXPORT void emulator_close(Emulator *emulator) {
    // A model takes itself out of the thread's current context, which may be another's.
    Verilated::threadContextp(&emulator->context);
    delete emulator->top;
    delete emulator;
}

EXPORT void emulator_depths(Emulator *emulator, uint16_t samples, uint16_t segments) {
    emulator->top->capture_samples = samples;
    emulator->top->sequence_segments = segments;
}

EXPORT void emulator_wire(Emulator *emulator, AnalogStep step, void *analog) {
    emulator->step = step;
    emulator->analog = analog;
    emulator->top->on_bench = 1;
}

EXPORT void emulator_limit_link(Emulator *emulator, uint32_t rate) {
    emulator->top->link_rate = rate;
    emulator->up = emulator->down = Pace();
}

// Runs `cycles` cycles. `sent` has room for a byte per cycle. Returns the bytes put there, and
// counts in `taken` those used from `received`.
EXPORT size_t emulator_run(Emulator *emulator, size_t cycles, const uint8_t *received,
                           size_t available, size_t *taken, uint8_t *sent) {
    Verilated::threadContextp(&emulator->context);
    Vtop &top = *emulator->top;
    size_t used = 0, count = 0;
    const uint32_t rate = top.link_rate, cost = rate ? top.clock : 0;
    for (size_t cycle = 0; cycle < cycles; ++cycle) {
        top.rx_write = emulator->up.ready(rate) && used < available && !top.rx_full;
        if (top.rx_write) {
            top.rx_byte = received[used++];
            emulator->up.credit -= cost;
        }
        top.tx_held = !emulator->down.ready(rate);
        if (top.dac_valid) emulator->dac = top.dac_word;
        top.adc_word = emulator->step
                           ? emulator->step(emulator->analog, emulator->dac, top.sampling)
                           : emulator->dac;
        if (emulator->trace.read) emulator->trace.cycle(emulator->analog, top.trigger_out);
        emulator->clocking.cycle(top);
        if (top.tx_valid) {
            sent[count++] = top.tx_byte;
            emulator->down.credit -= cost;
        }
    }
    *taken = used;
    return count;
}

// Starts to fill `rows` from the first, and returns how many were due since the last call.
EXPORT size_t emulator_trace(Emulator *emulator, void (*read)(const void *, double *), double *rows,
                             size_t width, size_t room, size_t after) {
    Trace &trace = emulator->trace;
    const size_t count = trace.count;
    trace.read = read, trace.rows = rows, trace.width = width, trace.room = room;
    trace.after = int64_t(after), trace.count = 0;
    return count;
}

// Sets the trigger input and returns the trigger output.
EXPORT int emulator_trigger(Emulator *emulator, int level) {
    emulator->top->trigger_in = level != 0;
    return emulator->top->trigger_out;
}
