id: dam_receiver
label: DAM Receiver
category: '[DAM]/Link in Parts'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part
- id: user
  label: UE (from 0)
  dtype: int
  default: '0'
  hide: ${ 'none' if scenario.users > 1 or user else 'all' }
- id: stream
  label: Stream (from 0)
  dtype: int
  default: '0'
  hide: ${ 'none' if scenario.streams > 1 or stream else 'all' }
- id: reference
  label: Reference input
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: constellation
  label: Constellation object
  dtype: raw
  default: None
  hide: part
- id: soft_bits
  label: Soft-bit output
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ scenario.ue_antennas }
- label: ref
  domain: stream
  dtype: complex
  hide: ${ not reference }

outputs:
- label: out
  domain: stream
  dtype: complex
- label: soft
  domain: stream
  dtype: float
  hide: ${ not soft_bits }
- domain: message
  id: frame
  optional: true

asserts:
- ${ type(scenario).__name__ == 'Scenario' }
- ${ 0 <= user < scenario.users }
- ${ 0 <= stream < scenario.streams }

templates:
  imports: from gnuradio import dam
  make: dam.receiver(${scenario}, ${reference}, ${constellation}, ${soft_bits}, ${user}, ${stream})

documentation: |-
  Finds each frame, with or without tags and at any level, locks to its strongest arrival and
  divides by its gain. It has no equaliser unless the scenario asks for one. The output is at the level that the transmitter was
  given, and a lost frame gives zeros.

  Name a Constellation Object if the symbols are not from a DAM Symbol Source, so that bit errors
  are counted, and soft bits given, in its bit order. Soft bits are positive for a 1.

  ref takes the transmitter's input, only to measure SINR, EVM and bit errors. Without it,
  SINR is measured against the nearest points and errors are not counted.

  frame carries each frame's index and measurements. With several UEs, place a receiver for each,
  and give it the number of its port on the channel. With several streams, place one for each
  on that port; each learns its own combination of the UE's antennas.

file_format: 1
