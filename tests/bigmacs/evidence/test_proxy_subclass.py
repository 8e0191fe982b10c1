import numpy as np

import bigmacs


class LogRatio(bigmacs.Proxy):
    """A user's proxy, whose constructor takes other arguments and transforms the values."""

    def __init__(self, depth, ratio, instrument):
        super().__init__("log ratio", depth, np.log10(ratio))
        object.__setattr__(self, "instrument", instrument)


def test_selecting_or_joining_rows_does_not_construct_a_proxy_again():
    proxy = LogRatio([0.1, 0.2, 0.3], [10, 100, 1000], "XRF")
    for copied in (proxy[:1] + proxy[1:], proxy[proxy.depth > 0]):
        assert (type(copied), copied.instrument, copied.value.tolist()) == (LogRatio, "XRF", [1, 2, 3])
