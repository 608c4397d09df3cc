id: dam_simulated_link
label: DAM Simulated Link
category: '[DAM]/Basics'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part
- id: align
  label: Align delays
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: joint
  label: Joint weights
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if scenario.users > 1 else 'all' }
- id: draw
  label: Channel number
  dtype: raw
  default: None
  options: [None]
  option_labels: ["None: the seed's"]
  hide: ${ 'all' if scenario.speed is None else 'part' }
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
- id: messages
  label: Message ports
  dtype: enum
  default: result
  options: [result, all]
  option_labels: [CSI and result, All]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ scenario.all_streams }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ scenario.all_streams }
- label: soft
  domain: stream
  dtype: float
  multiplicity: ${ scenario.all_streams }
  hide: ${ not soft_bits }
- domain: message
  id: csi
  optional: true
- domain: message
  id: result
  optional: true
- domain: message
  id: truth
  optional: true
  hide: ${ messages != 'all' }
- domain: message
  id: applied
  optional: true
  hide: ${ messages != 'all' }
- domain: message
  id: frame
  optional: true
  hide: ${ messages != 'all' }

asserts:
- ${ type(scenario).__name__ == 'Scenario' }

templates:
  imports: from gnuradio import dam
  make: dam.simulated_link(${scenario}, ${align}, ${constellation}, ${soft_bits}, ${joint}, ${draw})
  callbacks:
  - set_scenario(${scenario})
  - set_align(${align})
  - set_joint(${joint})
  - set_draw(${draw})

documentation: |-
  The whole link: pilots, estimation, precoding, the channel and the receiver. Symbols go in, one
  sample each, and the same number come out at the same level, with their tags.

  Name a Constellation Object if the symbols are not from a DAM Symbol Source, so that bit errors
  are counted, and soft bits given, in its bit order. Soft bits are positive for a 1.

  With a speed in the scenario, one channel lasts from frame to frame. Channel number picks another.

  result carries each frame's SINR, errors and rate, and csi its channel estimate.

  Several UEs have an input and an output each, and messages say whose they are. Joint weights keep
  their signals out of each other's way. The streams end together, with the shortest.

file_format: 1
