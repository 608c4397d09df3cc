id: dam_channel
label: DAM Channel
category: '[DAM]/Link in Parts'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part
- id: direction
  label: Direction
  dtype: enum
  default: uplink
  options: [uplink, downlink]
  option_labels: [Uplink (UEs to M), Downlink (M to UEs)]

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ scenario.ue_antennas if direction == 'uplink' else scenario.antennas }
  multiplicity: ${ scenario.users if direction == 'uplink' else 1 }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ scenario.antennas if direction == 'uplink' else scenario.ue_antennas }
  multiplicity: ${ 1 if direction == 'uplink' else scenario.users }
- domain: message
  id: truth
  optional: true

asserts:
- ${ type(scenario).__name__ == 'Scenario' }

templates:
  imports: from gnuradio import dam
  make: dam.channel(${scenario}, '${direction}')
  callbacks:
  - set_scenario(${scenario})

documentation: |-
  Fading, both ends' hardware and white noise, at physical levels: about 1e-5 at the output. The
  UEs' side has a port for each. Each dam_frame tag starts that frame's channel, so an uplink and a
  downlink block with the same scenario are reciprocal.

  truth carries each UE's true channel as a csi message: for the monitor, or for the transmitter if
  you want perfect CSI.

file_format: 1
