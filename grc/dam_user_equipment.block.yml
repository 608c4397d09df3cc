id: dam_user_equipment
label: DAM User Equipment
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
- id: receive
  label: File to receive
  dtype: file_save
  default: ''
- id: record
  label: Record as SigMF (name)
  dtype: file_save
  default: ''
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
- domain: message
  id: async_msgs
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
- domain: message
  id: pace
  optional: true
- domain: message
  id: pdus
  optional: true
- domain: message
  id: frame
  optional: true
- domain: message
  id: symbols
  optional: true

asserts:
- ${ type(link).__name__ == 'RadioLink' }
- ${ bool(radio) or not link.burst_interval }

templates:
  imports: from gnuradio import dam
  make: |-
    dam.user_equipment(${link}, ${receive}, record=${record},
        radio=(lambda: getattr(self, ${radio})) if ${radio} else None)

documentation: |-
  Sends a pilot and an acknowledgement in every frame, and receives whichever waveform
  the base station sends. Only data that passes its CRC leaves on pdus, once and in order; a file appears
  only when it is whole.

  Set the USRP sink's TSB tag name to burst_len. frame carries each frame's measurements, and
  symbols a PDU for a QT GUI Constellation Sink. pace is only for an emulated sink.

  Radio source is the ID of the USRP Source or DAM Emulated Source that feeds this block. It then
  starts all channels together and, with a burst interval, times the windows.

file_format: 1
