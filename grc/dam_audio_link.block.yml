id: dam_audio_link
label: DAM Audio Link
category: '[DAM]/Sound'
flags: [python]

parameters:
- id: antennas
  label: Speakers
  dtype: int
  default: '2'
- id: audio_rate
  label: Sample rate
  dtype: int
  default: '48000'
- id: amplitude
  label: Peak amplitude
  dtype: float
  default: '0.25'
- id: align
  label: Align delays
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: send
  label: File to send
  dtype: file_open
  default: ''
  hide: part
- id: receive
  label: File to write
  dtype: file_save
  default: ''
  hide: part
- id: others
  label: Other settings
  dtype: raw
  default: '{}'
  hide: part

inputs:
- label: mic
  domain: stream
  dtype: float

outputs:
- label: out
  domain: stream
  dtype: float
  multiplicity: ${ antennas }
- domain: message
  id: symbols
  optional: true
- domain: message
  id: frame
  optional: true

asserts:
- ${ 1 <= antennas <= 16 }
- ${ 0 < amplitude <= 1 }
- ${ isinstance(others, dict) }

templates:
  imports: from gnuradio import dam
  make: |-
    dam.audio_link(${send}, ${receive}, ${align}, **{'antennas': ${antennas}, 'audio_rate': ${audio_rate}, 'amplitude': ${amplitude}}, **${others})
  callbacks:
  - set_align(${align})

documentation: |-
  DAM through a room. Connect an Audio Source to the input, and the outputs to an Audio Sink with an
  input for each speaker. It starts quietly, sounds the room, and then sends frames, sounding the
  room again whenever they fail. No sample is larger than the peak amplitude.

  With two file names it carries that file and ends. Without them it sends random data for ever.
  Other settings is a dictionary, such as {'modulation': '16qam', 'taps': 1024}.

  symbols carries each frame's received symbols, for a Constellation Sink of the type Complex
  Message, and frame its measurements.

file_format: 1
