# Made by scripts/generate.py from python/dam/settings. Change those, not this file.
id: dam_air
label: DAM Emulated Air
category: '[DAM]/Radios, Emulated'
flags:
- show_id
- python
parameters:
- id: link
  label: Link
  dtype: raw
  default: dam.auto(dam.RadioLink)
  hide: part
- id: carrier_ppm
  label: Carrier offset (ppm)
  dtype: real
  default: '2'
  hide: none
- id: clock_ppm
  label: Clock offset (ppm)
  dtype: real
  default: '2'
  hide: none
- id: fading_rate
  label: New channels a second
  dtype: real
  default: '0'
  hide: none
- id: chain_gain_db
  label: Gain error (dB)
  dtype: real
  default: '1.5'
  category: Emulated radios
  hide: part
- id: chain_phase_deg
  label: Phase error (degrees)
  dtype: real
  default: '180'
  category: Emulated radios
  hide: part
- id: chain_skew_ns
  label: Skew (ns)
  dtype: real
  default: '200'
  category: Emulated radios
  hide: part
- id: drift_deg_s
  label: Phase drift (degrees/s)
  dtype: real
  default: '0.5'
  category: Emulated radios
  hide: part
- id: dc_offset
  label: DC offset
  dtype: real
  default: '0.03'
  category: Emulated radios
  hide: part
- id: settling_us
  label: Settling time (us)
  dtype: real
  default: '5'
  category: Emulated radios
  hide: part
- id: downlink_gain_db
  label: Downlink gain (dB)
  dtype: real
  default: '0'
  category: Emulated radios
  hide: part
- id: overflow_rate
  label: Overflows a second
  dtype: real
  default: '0.2'
  category: Emulated radios
  hide: part
- id: late_chance
  label: Chance of a late burst
  dtype: real
  default: '0.005'
  category: Emulated radios
  hide: part
- id: underflow_chance
  label: Chance of an underflow
  dtype: real
  default: '0.005'
  category: Emulated radios
  hide: part
- id: outage_every
  label: Outage every (s)
  dtype: real
  default: '0'
  category: Emulated radios
  hide: part
- id: cut_samples
  label: Samples cut
  dtype: int
  default: '55'
  category: Emulated radios
  hide: part
- id: window_late_samples
  label: Late window start
  dtype: int
  default: '7'
  category: Emulated radios
  hide: part
- id: droop_db
  label: Filter droop (dB)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: 1, or the preset''s'
  category: Emulated radios
  hide: part
- id: phase_jump_every
  label: Phase jump every (s)
  dtype: real
  default: '0'
  category: Emulated radios
  hide: part
- id: slip_chance
  label: Chance of a slip
  dtype: real
  default: '0'
  category: Emulated radios
  hide: part
- id: separate_ports
  label: Separate ports
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  category: Emulated radios
  hide: part
value: ${ dam.editor.checked(dam.Air, locals()) }
templates:
  imports: from gnuradio import dam
  var_make: |-
    self.${id} = ${id} = dam.Air(${link}, dam.Impairments(**{
        'carrier_ppm': ${carrier_ppm},
        'clock_ppm': ${clock_ppm},
        'chain_gain_db': ${chain_gain_db},
        'chain_phase_deg': ${chain_phase_deg},
        'chain_skew_ns': ${chain_skew_ns},
        'drift_deg_s': ${drift_deg_s},
        'dc_offset': ${dc_offset},
        'settling_us': ${settling_us},
        'downlink_gain_db': ${downlink_gain_db},
        'overflow_rate': ${overflow_rate},
        'late_chance': ${late_chance},
        'underflow_chance': ${underflow_chance},
        'fading_rate': ${fading_rate},
        'outage_every': ${outage_every},
        'cut_samples': ${cut_samples},
        'window_late_samples': ${window_late_samples},
        'droop_db': ${droop_db},
        'phase_jump_every': ${phase_jump_every},
        'slip_chance': ${slip_chance},
        'separate_ports': ${separate_ports},
    }))
documentation: |-
  Two emulated radios and the channel between them, for an emulated source and sink at each end. The channel, SNR and hardware come from the link.

  Emulated time runs only as fast as both ends can work, so results do not depend on the computer.

  General:
  Carrier offset: the UE's carrier offset, in ppm.
  Clock offset: the UE's sample-clock offset, in ppm.
  New channels a second: new channels a second.

  Emulated radios:
  Gain error: each base station chain's gain is off by up to this, in dB.
  Phase error: each chain's phase is off by up to this, in degrees.
  Skew: each chain is late by up to this, in ns.
  Phase drift: each chain's phase drifts by up to this, in degrees/s.
  DC offset: at each receiver, of full scale.
  Settling time: a transmitter takes this long to reach its gain and phase, in us.
  Downlink gain: over the uplink's, as unequal radio gains give, in dB.
  Overflows a second: overflows a second at each receiver.
  Chance of a late burst: the chance that a burst is late.
  Chance of an underflow: the chance that a burst is cut short.
  Outage every: the UE vanishes for the last tenth of each such time; 0 never (s).
  Samples cut: a transmitter loses this many samples from the end of each burst.
  Late window start: a timed window starts this many samples after it was asked to.
  Filter droop: the downlink's gain falls by this much at half the symbol rate; if negative, the uplink's does (dB). None: 1, or the preset's.
  Phase jump every: the last transmit chain's phase jumps by 180 degrees this often; 0 never (s).
  Chance of a slip: the chance that the first receive channel hears a burst 3 samples late.
  Separate ports: the base station receives through other antennas than it transmits from, as on RX2.
file_format: 1
