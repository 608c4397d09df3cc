id: dam_pilot_source
label: DAM Pilot Source
category: '[DAM]/Link in Parts'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part
- id: frames
  label: 'Frames (0: endless)'
  dtype: int
  default: '0'
- id: paced
  label: Wait for the receiver
  category: Advanced settings
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

inputs:
- domain: message
  id: frame
  optional: ${ not paced }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ scenario.ue_antennas }
  multiplicity: ${ scenario.users }

asserts:
- ${ type(scenario).__name__ == 'Scenario' }
- ${ frames >= 0 }

templates:
  imports: from gnuradio import dam
  make: dam.pilot_source(${scenario}, ${frames}, ${paced})

documentation: |-
  The UEs' training, with a port for each: one burst of N + K - 1 symbols for each frame, tagged
  dam_frame with its index.

  Connect a receiver's frame port to this one: the source then stays at most four frames
  ahead. If there is no receiver, set Wait for the receiver to No.

file_format: 1
