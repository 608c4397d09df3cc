id: dam_receiver
label: DAM Receiver
category: '[DAM]'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.Scenario()
  hide: part
- id: reference
  label: Reference input
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']

inputs:
- label: in
  domain: stream
  dtype: complex
- label: ref
  domain: stream
  dtype: complex
  hide: ${ not reference }

outputs:
- label: out
  domain: stream
  dtype: complex
- domain: message
  id: frame
  optional: true

asserts:
- ${ type(scenario).__name__ == 'Scenario' }

templates:
  imports: from gnuradio import dam
  make: dam.receiver(${scenario}, ${reference})

documentation: |-
  Locks to each frame's strongest arrival and divides by its gain. It has no equaliser and
  knows nothing of the channel. The output suits stock demodulators.

  ref takes the transmitter's input, only to measure SINR, EVM and bit errors. Without it,
  SINR is measured against the nearest points and errors are not counted.

  frame carries each frame's index and measurements.

file_format: 1
