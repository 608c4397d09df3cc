id: dam_base_station
label: DAM Base Station
category: '[DAM]/Radios'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: dam.auto(dam.RadioLink)
  hide: part
- id: radio
  label: Radio source (ID)
  dtype: string
  default: ''
  hide: ${ 'none' if radio else 'part' }
- id: compare
  label: Take turns with OFDM and one beam
  category: Advanced settings
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: downlink
  label: Live changes
  dtype: raw
  default: '{}'
  hide: ${ 'none' if downlink else 'part' }
- id: send
  label: File to send
  dtype: file_open
  default: ''
- id: calibration
  label: Calibration
  dtype: string
  default: '''auto'''
- id: save_calibration
  label: Save the calibration to
  category: Advanced settings
  dtype: file_save
  default: ''
  hide: part
- id: calibration_interval
  label: 'Calibrate every (s; 0: once)'
  category: Advanced settings
  dtype: real
  default: '0'
  hide: part
- id: record
  label: Record as SigMF (name)
  category: Advanced settings
  dtype: file_save
  default: ''
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ link.antennas }
- domain: message
  id: pdus
  optional: true
- domain: message
  id: async_msgs
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ link.antennas }
- domain: message
  id: pace
  optional: true
- domain: message
  id: csi
  optional: true
- domain: message
  id: frame
  optional: true
- domain: message
  id: report
  optional: true

asserts:
- ${ type(link).__name__ == 'RadioLink' }
- ${ bool(radio) or not link.burst_interval }
- ${ calibration_interval >= 0 }

templates:
  imports: from gnuradio import dam
  make: |-
    dam.base_station(${link}, ${send}, ${calibration}, ${save_calibration}, ${calibration_interval}, ${record},
        compare=${compare}, downlink=${downlink},
        radio=(lambda: getattr(self, ${radio})) if ${radio} else None)
  callbacks:
  - set_downlink(${downlink})

documentation: |-
  Finds the UE's pilots in a radio's stream, estimates the channel and answers each with a
  timed burst. It delivers a file, PDUs of bytes, or both, and ends when the UE has the
  file.

  Live changes may come from GUI controls, as in {'waveform': waveform}. They can set waveform,
  modulation, code, code_rate, equaliser, beamformer, threshold, max_taps, budget and downlink_dbm,
  and the UE follows. frame describes each burst, and report adds the UE's measurements of it.

  Join the radio source's channels with Streams to Vector and split the output with Vector to
  Streams. Set the USRP sink's TSB tag name to burst_len, and connect its async_msgs here to
  count late bursts and underflows.

  Calibration is auto (measured against the UE at the start), none, or the name of a saved
  file. Unless it is none, it is measured again whenever the UE's SINR falls far under the
  prediction. Receive on the port that transmits, TX/RX. pace is only for an emulated sink.

  Radio source is the ID of the USRP Source or DAM Emulated Source that feeds this block. It then
  starts all channels together and, with a burst interval, times the windows.

file_format: 1
