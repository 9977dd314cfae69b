"""Delays and rates of the gateware, in clock cycles. Tests measure each one."""

COMPARATOR_LATENCY = 3
"""From ADC word to DAC word by the comparator, with no filter."""
TABLE_LATENCY = 8
"""The same by the table."""
FILTER_LATENCY = (0, 5, 8)
"""What the filter's pipeline adds to either, by order."""
FILTER_STRIDE = 4
"""Cycles round a filter section's loop, and the length of the boxcar before it."""
OBSERVER_LATENCY = 9
"""What the observer adds, from the last sample of a block to its first prediction."""
OBSERVER_BLOCK = 8
"""The fewest cycles between two updates of the observer."""
OBSERVER_HISTORY = 1024
"""Blocks of past output that the observer keeps."""
DAC_LAG = 20
"""From the ADC's strobe to the DAC's: longer than any path that has no corrections."""
SETTLE = TABLE_LATENCY
"""How long the output rests after a write, so that it goes from old to new on one edge."""
TICK = 1024
"""The unit of the watchdog and of the uptime."""

MODEL_STRIDE = 8
"""The model's spring, drag and thermal force each act once in so many cycles."""
MODEL_LATENCY = 11
"""The model's own share of the delay from DAC word to ADC word, at one sample per cycle."""
MODEL_DELAY_LINE = 2048


def cycles_to_dac(latency: int, sample_period: int) -> int:
    """From an ADC word to the DAC strobe that takes its result, by a path of that latency."""
    return latency + (DAC_LAG - latency) % sample_period


def output_age(sample_period: int) -> int:
    """How long before an ADC word the DAC took the output that is streamed beside it."""
    return -DAC_LAG % sample_period
