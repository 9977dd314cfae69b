// One cycle of the compiled gateware. verilog.py explains `clocks` and `ticking`.
#pragma once

#include <cstdint>

#include "Vtop.h"

#if KNOWN_VERILATOR

// Verilator spends a quarter of a cycle on finding out which clocks have changed, which we know.
// So tell it, and run their registers. This needs every input to go straight into a register.
struct Clocking {
    // Its own bits for the clocks in each byte of `ticking`.
    uint64_t triggers[8][256];

    void start(Vtop &top) {
        top.eval();
        for (int byte = 0; byte < 8; ++byte) {
            for (uint64_t bits = 0; bits < 256; ++bits) {
                top.clocks ^= bits << 8 * byte;
                Vtop___024root___eval_triggers_vec__act(top.rootp);
                triggers[byte][bits] = top.rootp->__VactTriggered[0];
            }
        }
    }

    void cycle(Vtop &top) const {
        uint64_t ticking = top.ticking, all = 0;
        for (int byte = 0; ticking; ++byte, ticking >>= 8) all |= triggers[byte][ticking & 255];
        top.rootp->__VnbaTriggered[0] = all;
        Vtop___024root___eval_nba(top.rootp);
    }
};

#else

struct Clocking {
    void start(Vtop &top) { top.eval(); }

    void cycle(Vtop &top) const {
        top.clocks ^= top.ticking;
        top.eval();
    }
};

#endif
