# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a USRP through gr-uhd, with all its channels on one clock."""

import time
from typing import Any

from ..blocks.radio.modem import LENGTH_TAG
from ..settings.radio import Device
from .radio_link import RadioLink
from .station import log


def open_usrp(device: Device, link: RadioLink, channels: int, transmits: bool) -> tuple[Any, Any]:
    """The source, which waits for a station to start it, and the sink or None."""
    from gnuradio import uhd

    try:
        streams = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
        source = uhd.usrp_source(device.device, streams, False)
        sink = uhd.usrp_sink(device.device, streams, LENGTH_TAG) if transmits else None
        sides = [
            (source, device.rx_gain, device.rx_antenna),
            *([(sink, device.tx_gain, device.tx_antenna)] if sink else []),
        ]
        _set_references(source, device)
        for block, gain, antenna in sides:
            if device.subdev:
                block.set_subdev_spec(device.subdev, uhd.ALL_MBOARDS)
            _set_rate(block, link)
            for channel in range(channels):
                if gain is not None:
                    span = block.get_gain_range(channel)
                    if not span.start() <= gain <= span.stop():
                        raise ValueError(
                            f"a gain of {gain:g} dB is outside the radio's {span.start():g} to "
                            f"{span.stop():g}"
                        )
                    block.set_gain(gain, channel)
                if antenna:
                    block.set_antenna(antenna, channel)
        if sink and not device.rx_antenna:
            _receive_where_it_transmits(source, sink, channels)
        _zero_time(source, device, uhd)
        for block, *_ in sides:
            _tune(block, link, channels, uhd)

    except (RuntimeError, IndexError, KeyError) as error:
        raise OSError(f"cannot set up {channels} channels on {device.device}: {error}") from None
    return source, sink


def _receive_where_it_transmits(source: Any, sink: Any, channels: int) -> None:
    """Left alone, most USRPs receive on RX2, where the channel is not the one that they transmit into."""
    ports = [sink.get_antenna(channel) for channel in range(channels)]
    if all(port in source.get_antennas(channel) for channel, port in enumerate(ports)):
        for channel, port in enumerate(ports):
            source.set_antenna(port, channel)
    else:
        log.warning(
            "the radio transmits on %s but cannot receive there; join that port and %s to one antenna with a "
            "switch or a circulator, or the uplink does not show the downlink's channel",
            ports[0],
            source.get_antenna(0),
        )


def _set_references(source: Any, device: Device) -> None:
    for board in range(source.get_num_mboards()):
        if device.clock_source:
            source.set_clock_source(device.clock_source, board)
        if device.time_source:
            source.set_time_source(device.time_source, board)
        if device.clock_source not in ("", "internal") and "ref_locked" in source.get_mboard_sensor_names(
            board
        ):
            deadline = time.monotonic() + 5
            while not source.get_mboard_sensor("ref_locked", board).to_bool():
                if time.monotonic() > deadline:
                    raise OSError(
                        f"board {board} did not lock to its {device.clock_source} clock in 5 s; "
                        "check the 10 MHz cable"
                    )
                time.sleep(0.05)


def _zero_time(source: Any, device: Device, uhd: Any) -> None:
    if device.time_source not in ("", "internal"):
        source.set_time_unknown_pps(uhd.time_spec(0.0))
    elif source.get_num_mboards() > 1:
        raise ValueError(
            f"{source.get_num_mboards()} motherboards need a common PPS: "
            "give --time-source external and --clock-source external"
        )
    else:
        source.set_time_now(uhd.time_spec(0.0), uhd.ALL_MBOARDS)


def _tune(block: Any, link: RadioLink, channels: int, uhd: Any) -> None:
    """Not by a timed command, which an X310's transmitter is reported to ignore for the LO offset.
    Calibration takes out the phases that this leaves."""
    for channel in range(channels):
        block.set_center_freq(uhd.tune_request(link.frequency, link.lo_offset), channel)
    for channel in range(channels):
        if abs(block.get_center_freq(channel) - link.frequency) > 0.01 * link.symbol_rate:
            raise ValueError(
                f"channel {channel} tunes to {block.get_center_freq(channel):g} Hz, "
                f"not to {link.frequency:g} Hz"
            )


def _set_rate(block: Any, link: RadioLink) -> None:
    block.set_samp_rate(link.sample_rate)
    if abs((made := block.get_samp_rate()) / link.sample_rate - 1) <= 1e-5:
        return
    # The list of rates may hold some that the master clock cannot make, so ask for each side.
    offered, side = {made}, -1 if made > link.sample_rate else 1
    for step in range(48):
        block.set_samp_rate(link.sample_rate * (1 + 1e-4 * 1.3**step) ** side)
        if (block.get_samp_rate() - link.sample_rate) * side > 0:
            offered.add(block.get_samp_rate())
            break
    raise ValueError(
        f"--symbol-rate times --sps is {link.sample_rate:g}, but the radio offers "
        f"{' and '.join(f'{rate:.10g}' for rate in sorted(offered))} samples a second near that; use "
        "--symbol-rate "
        f"{' or '.join(f'{rate / link.sps:.10g}' for rate in sorted(offered))}, or another "
        "master_clock_rate in --device"
    )
