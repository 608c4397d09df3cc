# SPDX-License-Identifier: GPL-3.0-or-later
"""Coded OFDM on CDL-A in Sionna 2, with 64 antennas. Run it with a Python that has Sionna.

It prints the information bits delivered a second. Sionna is given the cheaper link wherever the two differ:
the base station knows the channel, and the channel is applied to each carrier, not to samples.
"""

import time

import torch
from sionna.phy.channel import ApplyOFDMChannel, cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import CDL, AntennaArray
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

CARRIER, SAMPLE_RATE, SPREAD = 28e9, 100e6, 30e-9
FFT_SIZE, USED, SYMBOLS, BITS_A_SYMBOL, BLOCKS = 1024, 792, 90, 4, 18
# Over each antenna's mean gain, as the default downlink has.
NOISE = 10**-1.4
FRAMES = 3


def main() -> None:
    def array(columns: int) -> AntennaArray:
        return AntennaArray(1, columns, "single", "V", "omni", CARRIER)

    model = CDL("A", SPREAD, CARRIER, array(1), array(64), "downlink")
    frequencies = subcarrier_frequencies(USED, SAMPLE_RATE / FFT_SIZE)
    n = USED * SYMBOLS * BITS_A_SYMBOL // BLOCKS
    encoder = LDPC5GEncoder(n // 2, n, num_bits_per_symbol=BITS_A_SYMBOL)
    decoder, source, channel = LDPC5GDecoder(encoder), BinarySource(), ApplyOFDMChannel()
    mapper, demapper = Mapper("qam", BITS_A_SYMBOL), Demapper("app", "qam", BITS_A_SYMBOL)

    def frame() -> int:
        bits = source([BLOCKS, n // 2])
        response = cir_to_ofdm_channel(frequencies, *model(1, 1, SAMPLE_RATE), normalize=True)
        gains = torch.linalg.vector_norm(response, dim=4, keepdim=True)
        beams = (response.conj() / gains)[:, 0, 0]
        sent = beams * mapper(encoder(bits)).reshape(SYMBOLS, USED)
        heard = channel(sent, response.expand(-1, -1, -1, -1, -1, SYMBOLS, -1), NOISE)[0, 0, 0]
        gain = gains.reshape(USED).expand(SYMBOLS, USED)
        llrs = demapper((heard / gain).reshape(BLOCKS, -1), (NOISE / gain**2).reshape(BLOCKS, -1))
        return int((decoder(llrs) == bits).all(dim=1).sum()) * (n // 2)

    with torch.no_grad():
        frame()
        start = time.perf_counter()
        delivered = sum(frame() for _ in range(FRAMES))
    print(delivered / (time.perf_counter() - start))


if __name__ == "__main__":
    main()
