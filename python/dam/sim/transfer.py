# SPDX-License-Identifier: GPL-3.0-or-later
"""A file across the simulated link, in the radios' packets. Acknowledgements come back unharmed."""

import itertools
from collections.abc import Callable

from ..io.files import PathLike
from ..link.chain import Exchange, Link
from ..link.transmit import frame_symbols
from ..radio.mac.arq import Reassembler, Sender
from ..radio.mac.delivery import packet_symbols, received_packets
from ..radio.mac.packets import NO_SINR, PACKET_BYTES
from ..radio.mac.transfer import IncomingFile, file_messages

_RETRIES = 16


class FileLost(OSError):
    pass


def transfer(
    link: Link, send: PathLike, receive: PathLike, on_frame: Callable[[Exchange, int], None]
) -> None:
    """`on_frame` also gets the bytes delivered so far. The copy appears only when it is whole.

    The file goes to the first UE's first stream, while any others get random data.
    """
    payload = link.scenario.payload
    if not (count := payload.capacity // PACKET_BYTES):
        raise ValueError(
            f"a frame carries {payload.capacity} bytes, but a packet needs {PACKET_BYTES}; raise "
            "--frame-symbols"
        )
    messages, incoming, receiver = file_messages(send), IncomingFile(receive), Reassembler()
    sender = Sender(lambda: next(messages, None), 1, _RETRIES)
    sender.session = 1  # it is in every packet, and the seed must fix the whole run
    try:
        for frame in itertools.count():
            packets = sender.frame(count)
            if sender.file_lost:
                raise FileLost(f"the file did not get through, as a packet was lost {_RETRIES + 1} times")
            others = [
                frame_symbols(link.scenario, frame, user) for user in range(1, link.scenario.all_streams)
            ]
            exchange = link.frame(frame, [packet_symbols(payload, packets), *others])
            for packet in filter(None, received_packets(payload, exchange.reception(0))):
                for message in receiver.receive(packet):
                    incoming.take(message)
            sender.acknowledge(receiver.ack(False, NO_SINR))
            on_frame(exchange, incoming.size)
            if incoming.complete:
                return
    finally:
        incoming.abandon()
