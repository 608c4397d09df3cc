# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a USRP through gr-uhd, with all its channels on one clock, and telling it when to listen."""

import contextlib
import math
import statistics
import time
from collections import deque
from fractions import Fraction
from typing import Any

from ..settings.radio import Device
from .clock import host_utc
from .radio_link import RadioLink
from .station import log

LENGTH_TAG = "burst_len"
# UHD's name for a port that transmits and receives.
_BOTH_WAYS = "TX/RX"
# From reading the time to the command's arrival there are about this many calls' worth of delay.
_CALLS_A_COMMAND = 2
_CALLS_TIMED = 9


class UsrpRadio:
    """A `uhd.usrp_source`, once its flowgraph has started. Making its streamer may take a while and change
    the master clock, so a start time that was fixed earlier would have passed.

    An N310 may tell the time by a remote call to its ARM. So it is asked once for each window, and the
    host's clock does in between.
    """

    first_notice = 0.2

    def __init__(self, source: Any) -> None:
        from gnuradio import uhd

        if not hasattr(source, "issue_stream_cmd"):
            raise ValueError(f"radio is {source!r}, but must be a USRP source or an emulated source")
        self._source, self._uhd = source, uhd
        self._ahead_of_host = Fraction(0)
        self._call_times: deque[float] = deque([0.0], _CALLS_TIMED)
        source.set_blkd_input_timer_value(1)
        source.set_recv_timeout(0.002, True)

    def receive_only_ports(self, channels: int) -> list[str]:
        """The ports in use that cannot transmit, on channels that have one that can."""
        return [
            port
            for channel in range(channels)
            if not (port := self._source.get_antenna(channel)).startswith(_BOTH_WAYS)
            and any(other.startswith(_BOTH_WAYS) for other in self._source.get_antennas(channel))
        ]

    def time_now(self) -> Fraction:
        asked = time.monotonic()
        answer = self._source.get_time_now()
        self._call_times.append(time.monotonic() - asked)
        now = int(answer.get_full_secs()) + Fraction(answer.get_frac_secs())
        self._ahead_of_host = now - Fraction(asked)
        return now

    def time_estimate(self) -> Fraction:
        return Fraction(time.monotonic()) + self._ahead_of_host

    def notice(self) -> float:
        return _CALLS_A_COMMAND * statistics.median_low(self._call_times)

    def utc_of(self, time: Fraction) -> Fraction:
        return host_utc(time, self.time_now())

    def halt(self) -> None:
        self._source.issue_stream_cmd(
            self._uhd.stream_cmd_t(self._uhd.stream_mode_t.STREAM_MODE_STOP_CONTINUOUS)
        )

    def listen_at(self, time: Fraction, count: int | None) -> None:
        modes = self._uhd.stream_mode_t
        command = self._uhd.stream_cmd_t(
            modes.STREAM_MODE_NUM_SAMPS_AND_DONE if count else modes.STREAM_MODE_START_CONTINUOUS
        )
        command.num_samps, command.stream_now = count or 0, False
        command.time_spec = self._uhd.time_spec(math.floor(time), float(time % 1))
        self._source.issue_stream_cmd(command)

    def release(self) -> None:
        """A source learns that its reader has ended only once its buffer is full, so let it stream."""
        with contextlib.suppress(RuntimeError):
            self.listen_at(self.time_now() + Fraction(self.first_notice), None)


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
        hint = "; a B210 has 2, and several B210s cannot form one device" if channels > 2 else ""
        raise OSError(f"cannot set up {channels} channels on {device.device}: {error}{hint}") from None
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
