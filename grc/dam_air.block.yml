id: dam_air
label: DAM Emulated Air
category: '[DAM]'
flags: [show_id, python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: dam.RadioLink()
  hide: part
- id: carrier_ppm
  label: Carrier offset (ppm)
  dtype: real
  default: '2'
- id: clock_ppm
  label: Clock offset (ppm)
  dtype: real
  default: '2'
- id: fading_rate
  label: New channels a second
  dtype: real
  default: '0'
- id: chain_gain_db
  label: Gain error (dB)
  category: Chains
  dtype: real
  default: '1.5'
  hide: part
- id: chain_phase_deg
  label: Phase error (degrees)
  category: Chains
  dtype: real
  default: '180'
  hide: part
- id: chain_skew_ns
  label: Skew (ns)
  category: Chains
  dtype: real
  default: '200'
  hide: part
- id: drift_deg_s
  label: Phase drift (degrees/s)
  category: Chains
  dtype: real
  default: '0.5'
  hide: part
- id: dc_offset
  label: DC offset (of full scale)
  category: Chains
  dtype: real
  default: '0.03'
  hide: part
- id: overflow_rate
  label: Overflows a second
  category: Faults
  dtype: real
  default: '0.2'
  hide: part
- id: late_chance
  label: Chance of a late burst
  category: Faults
  dtype: real
  default: '0.005'
  hide: part
- id: underflow_chance
  label: Chance of an underflow
  category: Faults
  dtype: real
  default: '0.005'
  hide: part

value: |-
  ${ dam.Air(link, dam.Impairments(
      carrier_ppm=carrier_ppm, clock_ppm=clock_ppm, fading_rate=fading_rate,
      chain_gain_db=chain_gain_db, chain_phase_deg=chain_phase_deg,
      chain_skew_ns=chain_skew_ns, drift_deg_s=drift_deg_s, dc_offset=dc_offset,
      overflow_rate=overflow_rate, late_chance=late_chance,
      underflow_chance=underflow_chance)) }

asserts:
- ${ type(link).__name__ == 'RadioLink' }
- ${ 0 <= late_chance <= 1 }
- ${ 0 <= underflow_chance <= 1 }
- ${ 0 <= dc_offset <= 1 }
- ${ min(overflow_rate, fading_rate, chain_gain_db, chain_phase_deg, chain_skew_ns, drift_deg_s) >= 0 }

# Keywords are quoted because GRC rewrites any bare word that is also a variable's name.
templates:
  imports: from gnuradio import dam
  var_make: |-
    self.${id} = ${id} = dam.Air(${link}, dam.Impairments(**{
        'carrier_ppm': ${carrier_ppm}, 'clock_ppm': ${clock_ppm},
        'fading_rate': ${fading_rate}, 'chain_gain_db': ${chain_gain_db},
        'chain_phase_deg': ${chain_phase_deg}, 'chain_skew_ns': ${chain_skew_ns},
        'drift_deg_s': ${drift_deg_s}, 'dc_offset': ${dc_offset},
        'overflow_rate': ${overflow_rate}, 'late_chance': ${late_chance},
        'underflow_chance': ${underflow_chance}}))

documentation: |-
  Two emulated radios and the channel between them. Put this block's ID in the Air field of an
  emulated source and sink for each end. The channel and SNR come from the link.

  Emulated time runs only as fast as both ends can work, so results do not depend on the
  computer.

file_format: 1
