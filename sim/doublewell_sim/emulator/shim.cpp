// Clocks the compiled gateware and carries its bytes. It holds no model of anything.
#include <cstddef>
#include <cstdint>

#include "Vtop.h"

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

struct Emulator {
    VerilatedContext context;
    Vtop *top;
};

EXPORT Emulator *emulator_open(uint32_t clock, uint16_t sample_period) {
    auto *emulator = new Emulator;
    emulator->context.threads(1);
    emulator->top = new Vtop(&emulator->context);
    emulator->top->clock = clock;
    emulator->top->sample_period = sample_period;
    emulator->top->eval();
    return emulator;
}

EXPORT void emulator_close(Emulator *emulator) {
    // A model takes itself out of the thread's current context, which may be another's.
    Verilated::threadContextp(&emulator->context);
    delete emulator->top;
    delete emulator;
}

// Runs `cycles` cycles. `sent` has room for a byte per cycle. Returns the bytes put there, and
// counts in `taken` those used from `received`.
EXPORT size_t emulator_run(Emulator *emulator, size_t cycles, const uint8_t *received,
                           size_t available, size_t *taken, uint8_t *sent) {
    Verilated::threadContextp(&emulator->context);
    Vtop &top = *emulator->top;
    size_t used = 0, count = 0;
    for (size_t cycle = 0; cycle < cycles; ++cycle) {
        top.rx_write = used < available && !top.rx_full;
        if (top.rx_write) top.rx_byte = received[used++];
        top.clk = 1;
        top.eval();
        top.clk = 0;
        top.eval();
        sent[count] = top.tx_byte;
        count += top.tx_valid;
    }
    *taken = used;
    return count;
}

// Sets the trigger input and returns the trigger output.
EXPORT int emulator_trigger(Emulator *emulator, int level) {
    emulator->top->trigger_in = level != 0;
    return emulator->top->trigger_out;
}
