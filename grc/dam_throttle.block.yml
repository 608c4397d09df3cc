id: dam_throttle
label: DAM Throttle
category: '[DAM]/Basics'
flags: [throttle, python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part
- id: rate
  label: Frames a second
  dtype: real
  default: '4'

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ type(scenario).__name__ == 'Scenario' }
- ${ rate > 0 }

templates:
  imports: |-
    from gnuradio import blocks
    from gnuradio import dam
  make: |-
    blocks.throttle(gr.sizeof_gr_complex, (${rate}) * ${scenario}.frame.data, True)
    self.${id}.set_max_noutput_items(${scenario}.frame.data)
  callbacks:
  - set_sample_rate((${rate}) * ${scenario}.frame.data)

documentation: |-
  Slows the symbols of a simulated link to so many frames a second, so that displays can be followed.
  With several UEs, one on any UE's stream paces them all.

  It is GNU Radio's own throttle. That has no form that every 3.10 release takes without a warning.

file_format: 1
