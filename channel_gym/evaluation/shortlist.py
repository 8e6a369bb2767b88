"""Picking the channels that are worth considering, where there are too many to tune on."""

from dataclasses import replace

import numpy as np

from channel_gym.models.trace import Trace

MOST_CHANNELS, KEPT = 64, 16
_MOST_CELLS = 2**25


def shortlist(trace: Trace) -> Trace:
    """Take the best channel of the earlier part, and then those that are good when it is not.

    Neighbouring bins are busy together, so the few best alone could all be one channel.
    """
    width = len(trace.names)
    if width <= MOST_CHANNELS or trace.reading.chosen:
        return trace
    stride = max(1, trace.split * width // _MOST_CELLS)
    states = trace.states[: trace.split : stride].astype(np.float32)
    needs = np.diff(trace.edges)[: trace.split : stride].astype(np.float32)
    kept: list[int] = []
    for _ in range(KEPT):
        merits = needs @ states
        merits[kept] = -1
        kept.append(int(merits.argmax()))
        needs *= 1 - states[:, kept[-1]] / 2  # a row counts half for each channel that covers it
    short = trace.part(len(trace), sorted(kept), trace.train_share)
    note = (
        f"Of its {width:,} channels, {KEPT} were picked as worth considering, on the earlier part: "
        f"{', '.join(short.names)}. To pick others, give --channels."
    )
    short.reading = replace(trace.reading, notes=(*trace.reading.notes, note))
    return short
