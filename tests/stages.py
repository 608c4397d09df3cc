"""One frame's stages, for tests that look between them."""

from gnuradio.dam.link.chain import Link
from gnuradio.dam.link.trace import Trace


def traces(exchange):
    return [Trace(exchange, stream) for stream in exchange.served]


def served(scenario, frame=0, symbols=None, links=None, **options):
    """Each UE's trace of one frame."""
    return traces(Link(scenario, links, first=frame).frame(frame, symbols, **options))


def with_truth(scenario, links=None):
    """The first frame, designed for the true channel."""
    return Link(scenario.replace(estimator="perfect"), links).frame(0)
