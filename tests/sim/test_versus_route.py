"""A trial of `versus` is a frame of the link that `dam.simulate` runs."""

import itertools

import pytest
from combinations import drawn, made
from gnuradio import dam
from gnuradio.dam.link.chain import WARM_UP
from gnuradio.dam.link.channel import true_channels
from gnuradio.dam.sim.equal_terms import on_equal_terms
from gnuradio.dam.sim.versus_trial import Trial
from gnuradio.dam.waveform.registry import WAVEFORMS

AMONG = (
    "antennas users chains modulation estimator beamformer known_every speed equaliser amplifier phase_noise"
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("dbm", [30, 8])
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_trial_has_the_sinr_of_the_same_frame_of_the_loop(waveform, dbm):
    seed = list(WAVEFORMS).index(waveform) + dbm
    base = made(drawn(seed, 4, AMONG.split(), lambda one: one.users < 4) | {"delay_spread_ns": 15.0})
    truths, settings = true_channels(base, 0), {"waveform": waveform, "downlink_dbm": dbm}
    heard = Trial(base, truths, 0, settings).send(0, [{}] * base.users)

    scenario, links = on_equal_terms(base, truths, **settings)
    models = itertools.cycle(link.model for link in links)

    def channel(rng, _):
        model = next(models)
        return dam.Paths(
            model.gains, model.delays, None if model.dopplers is None else model.dopplers * base.speed
        )

    traces = list(dam.frames(scenario.replace(channel=channel), WARM_UP + 1))[-base.users :]
    assert [one.report["sinr_db"] for one in heard] == pytest.approx(
        [one.result["sinr_db"] for one in traces], abs=0.1
    )
