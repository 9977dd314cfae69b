"""Calibrate, make a double well with a barrier of 2 kT, and look at what the oscillator does."""

import doublewell as dw

with dw.connect() as ctl:  # The emulator, unless DOUBLEWELL_PORT names a board.
    print(ctl.calibrate(seconds=2))
    print(ctl.double_well(x1=2.0))
    ctl.thermalize()
    recording = ctl.record(2.0)
    ctl.off()

recording.save("double_well.h5", overwrite=True)
result = dw.analyze(recording)
print(result)
result.plot().savefig("double_well.png")
