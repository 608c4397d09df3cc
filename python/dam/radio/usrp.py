# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a USRP through gr-uhd, with all its channels on one clock."""

import time
from dataclasses import dataclass
from typing import Any

from ..basics.checks import number
from ..blocks.radio.modem import LENGTH_TAG
from .radio_link import RadioLink


@dataclass(frozen=True, kw_only=True)
class Device:
    """Empty or None leaves a setting as the device has it."""

    device: str
    clock_source: str = ""
    time_source: str = ""
    subdev: str = ""
    rx_gain: float | None = None
    tx_gain: float | None = None
    rx_antenna: str = ""
    tx_antenna: str = ""

    def __post_init__(self) -> None:
        # With no arguments UHD would broadcast on every network and take the first radio to answer.
        if "=" not in self.device:
            raise ValueError(
                f"--device is {self.device!r}, but must name a radio, "
                "as in addr=192.168.10.2 or serial=31A3B2C"
            )
        for name in ("rx_gain", "tx_gain"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), -200, 200)


def open_usrp(device: Device, link: RadioLink, channels: int, transmits: bool) -> tuple[Any, Any]:
    """The source, set to start all channels at one time soon, and the sink or None."""
    from gnuradio import uhd

    try:
        streams = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
        source = uhd.usrp_source(device.device, streams)
        sink = uhd.usrp_sink(device.device, streams, LENGTH_TAG) if transmits else None
        sides = [
            (source, device.rx_gain, device.rx_antenna),
            *([(sink, device.tx_gain, device.tx_antenna)] if sink else []),
        ]
        _set_references(source, device)
        for block, gain, antenna in sides:
            if device.subdev:
                block.set_subdev_spec(device.subdev, uhd.ALL_MBOARDS)
            block.set_samp_rate(link.sample_rate)
            if abs(block.get_samp_rate() / link.sample_rate - 1) > 1e-5:
                raise ValueError(
                    f"the radio offers {block.get_samp_rate():g} samples a second, "
                    f"but --symbol-rate times --sps is {link.sample_rate:g}"
                )
            for channel in range(channels):
                if gain is not None:
                    block.set_gain(gain, channel)
                if antenna:
                    block.set_antenna(antenna, channel)
        _zero_time(source, device, uhd)
        for block, *_ in sides:
            _tune(block, link, channels, uhd)
        source.set_start_time(source.get_time_now() + uhd.time_spec(0.5))
    except (RuntimeError, IndexError, KeyError) as error:
        raise OSError(f"cannot set up {channels} channels on {device.device}: {error}") from None
    return source, sink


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
    """Tuning every channel at the same instant keeps their phases repeatable, on radios that can."""
    block.set_command_time(block.get_time_now() + uhd.time_spec(0.1))
    for channel in range(channels):
        block.set_center_freq(uhd.tune_request(link.frequency), channel)
    block.clear_command_time()
    time.sleep(0.12)
    for channel in range(channels):
        if abs(block.get_center_freq(channel) - link.frequency) > 0.01 * link.symbol_rate:
            raise ValueError(
                f"channel {channel} tunes to {block.get_center_freq(channel):g} Hz, "
                f"not to {link.frequency:g} Hz"
            )
