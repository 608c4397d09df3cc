id: dam_view
label: DAM View
category: '[DAM]/Displays'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part
- id: kind
  label: Show
  dtype: enum
  default: profile
  options: [profile, angle-delay, before, after, spectrum-before, spectrum-after]
  option_labels: [Delay profile, Angle and delay, 'Response, no delays', 'Response, aligned',
    'Spectrum, no delays', 'Spectrum, aligned']
- id: user
  label: UE (from 0)
  dtype: int
  default: '0'
  hide: ${ 'none' if scenario.users > 1 or user else 'all' }

inputs:
- domain: message
  id: csi
  optional: false
- domain: message
  id: applied
  optional: ${ kind in ('profile', 'angle-delay') }
  hide: ${ kind in ('profile', 'angle-delay') }

outputs:
- label: out
  domain: stream
  dtype: float
  vlen: ${ 256 if 'spectrum' in kind else scenario.taps * (1 if kind == 'profile' else 2) }
  hide: ${ kind == 'angle-delay' }
- domain: message
  id: pdu
  optional: true
  hide: ${ kind != 'angle-delay' }

asserts:
- ${ scenario.taps >= 1 }
- ${ 0 <= user < scenario.users }

templates:
  imports: from gnuradio import dam
  make: dam.view(${scenario}, '${kind}', ${user})

documentation: |-
  Turns csi into one vector in dB for each frame, for a QT GUI Vector Sink: K values for the
  delay profile, 2 K for a response, 256 for a spectrum, which spans the symbol rate. Responses and
  spectra also need the transmitter's applied port.

  Angle and delay gives a PDU of 64 rows of K values, for a QT GUI Time Raster Sink of that
  size and the type Float Message.

  The Scenario field also takes a DAM Radio Link.

file_format: 1
