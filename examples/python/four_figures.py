#!/usr/bin/env python3
"""A paper's four figures, as PDFs in the working folder. Run it again to resume, or to add trials."""

from gnuradio import dam

# Each waveform fills 95 MHz, and meets the same fading channels through the same noise density.
# None is tuned for them: `dam_sweep versus` does that.
link = dam.Scenario(antennas=32, estimator="refined", beamformer="fractional", pilots=64, rolloff=0.1)
link = link.replace(bandwidth=95e6, normalise="mean", frame_symbols=7840, modulation="16qam")
waveforms = {"waveform": ["dam", "ofdm", "dam-ofdm"]}

if __name__ == "__main__":
    errors = []
    for code, powers in (("none", range(10, 26, 3)), ("ldpc", range(5, 14, 2))):
        values = {"downlink_dbm": powers, "code": [code]} | waveforms
        errors += dam.sweep(link, values, 60, out=f"ber-{code}", workers=2)
    dam.plot(errors, x="ebn0_db", y="ber", by=["waveform", "code"], out="ber.pdf")

    peaks = dam.papr_ccdf(link, waveforms, 40, out="papr", workers=2)
    dam.plot(peaks, x="papr_db", y="ccdf", by="waveform", out="papr.pdf")

    rates = dam.sweep(link, {"antennas": [4, 8, 16, 32, 64]} | waveforms, 30, out="antennas", workers=2)
    dam.plot(rates, x="antennas", y="rate", by="waveform", out="rate.pdf")

    # Four UEs at once, at different distances.
    cell = link.replace(users=4, pilots=256, snr_spread_db=15)
    each = dam.sweep(cell, waveforms, 40, out="cell", workers=2, each_trial=True)
    dam.plot(each, x="rate", y="cdf", by="waveform", out="cdf.pdf")
