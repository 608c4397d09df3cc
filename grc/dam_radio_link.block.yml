# Made by scripts/generate.py from python/dam/settings. Change those, not this file.
id: dam_radio_link
label: DAM Radio Link
category: '[DAM]'
flags:
- show_id
- python
parameters:
- id: burst_interval
  label: Burst interval (s)
  dtype: raw
  default: None
  hide: ${ 'part' if burst_interval is None else 'none' }
- id: antennas
  label: Antennas (M)
  dtype: int
  default: '4'
  hide: none
- id: taps
  label: Taps (K)
  dtype: int
  default: '50'
  hide: none
- id: pilots
  label: Pilots (N)
  dtype: int
  default: '256'
  hide: none
- id: frame_symbols
  label: Symbols per frame
  dtype: raw
  default: None
  hide: ${ 'part' if frame_symbols is None else 'none' }
- id: modulation
  label: Modulation
  dtype: string
  default: '''qpsk'''
  options:
  - '''bpsk'''
  - '''qpsk'''
  - '''16qam'''
  - '''64qam'''
  - '''256qam'''
  option_labels:
  - bpsk
  - qpsk
  - 16qam
  - 64qam
  - 256qam
  hide: none
- id: symbol_rate
  label: Symbol rate (Hz)
  dtype: real
  default: 1e6
  hide: none
- id: frequency
  label: Carrier frequency (Hz)
  dtype: real
  default: 3.5e9
  hide: ${ ('none') if True or speed or phase_noise != 'none' else 'all' }
- id: estimator
  label: Estimator
  dtype: raw
  default: '''bomp'''
  options:
  - '''bomp'''
  - '''omp'''
  - '''ls'''
  - '''refined'''
  - '''tracked'''
  - '''perfect'''
  option_labels:
  - '''bomp'''
  - '''omp'''
  - '''ls'''
  - '''refined'''
  - '''tracked'''
  - '''perfect'''
  category: Methods
  hide: ${ ('none') if (estimator != 'tracked' or True or series_step or speed is not None) or ('bomp' != 'tracked'
    or True or series_step or speed is not None) else 'all' }
- id: beamformer
  label: Beamformer
  dtype: raw
  default: '''mmse'''
  options:
  - '''zf'''
  - '''mrt'''
  - '''mmse'''
  - '''robust'''
  - '''fractional'''
  - '''strongest'''
  - '''low-rank'''
  - '''ddam'''
  option_labels:
  - '''zf'''
  - '''mrt'''
  - '''mmse'''
  - '''robust'''
  - '''fractional'''
  - '''strongest'''
  - '''low-rank'''
  - '''ddam'''
  category: Methods
  hide: ${ ('none') if 'dam' not in ('ofdm', 'strongest-path', 'dft-s-ofdm') else 'all' }
- id: sps
  label: Samples per symbol
  dtype: int
  default: '2'
  category: Radio
  hide: part
- id: amplitude
  label: UE amplitude
  dtype: real
  default: '0.25'
  category: Radio
  hide: part
- id: lead_time
  label: Lead time (s)
  dtype: real
  default: '0.05'
  category: Radio
  hide: part
- id: max_csi_age
  label: Oldest usable CSI (s)
  dtype: real
  default: '0.5'
  category: Radio
  hide: part
- id: max_offset_ppm
  label: Largest offset (ppm)
  dtype: real
  default: '6'
  category: Radio
  hide: part
- id: max_skew_ns
  label: Largest skew (ns)
  dtype: real
  default: '400'
  category: Radio
  hide: part
- id: settle_us
  label: 'Settling zeros (us) [None: 20 in timed windows, else 0]'
  dtype: raw
  default: None
  category: Radio
  hide: part
- id: lo_offset
  label: LO offset (Hz)
  dtype: real
  default: '0'
  category: Radio
  hide: part
- id: retries
  label: Retries
  dtype: int
  default: '16'
  category: Radio
  hide: part
- id: timeout
  label: Timeout (s)
  dtype: real
  default: '30'
  category: Radio
  hide: part
- id: panel
  label: 'Panel (empty: a line)'
  dtype: string
  default: ''
  category: Array and frame
  hide: part
- id: pilot
  label: Pilot
  dtype: raw
  default: '''bpsk'''
  options:
  - '''bpsk'''
  - '''qpsk'''
  - '''zadoff-chu'''
  option_labels:
  - '''bpsk'''
  - '''qpsk'''
  - '''zadoff-chu'''
  category: Array and frame
  hide: ${ ('part') if (estimator != 'perfect' and 'dam' not in ('ofdm', 'dft-s-ofdm', 'dam-ofdm') or pilot not
    in ('bpsk', 'qpsk', 'zadoff-chu')) or (estimator != 'perfect' and 'dam' not in ('ofdm', 'dft-s-ofdm', 'dam-ofdm')
    or 'bpsk' not in ('bpsk', 'qpsk', 'zadoff-chu')) else 'all' }
- id: known_every
  label: Pilot symbol spacing
  dtype: int
  default: '16'
  category: Array and frame
  hide: part
- id: code
  label: Code
  dtype: string
  default: '''none'''
  options:
  - '''none'''
  - '''ldpc'''
  option_labels:
  - none
  - ldpc
  category: Array and frame
  hide: part
- id: code_rate
  label: Code rate
  dtype: real
  default: '0.5'
  category: Array and frame
  hide: ${ ('part') if code != 'none' else 'all' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.5'
  category: Array and frame
  hide: part
- id: snr_db
  label: 'Uplink SNR (dB) [None: a channel file''s own path loss]'
  dtype: raw
  default: '25'
  category: Array and frame
  hide: part
- id: uplink_dbm
  label: Uplink power (dBm)
  dtype: real
  default: '26'
  category: Array and frame
  hide: part
- id: downlink_dbm
  label: Downlink power (dBm)
  dtype: real
  default: '30'
  category: Array and frame
  hide: part
- id: noise_dbm
  label: Noise power (dBm)
  dtype: real
  default: '-94'
  category: Array and frame
  hide: ${ ('part') if False or snr_db is None else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  category: Array and frame
  hide: part
- id: sparsity
  label: 'BOMP steps [None: stop at the noise]'
  dtype: raw
  default: None
  category: Methods
  hide: ${ ('part') if estimator in ('bomp', 'omp') else 'all' }
- id: threshold
  label: Tap threshold (C)
  dtype: real
  default: '0.01'
  category: Methods
  hide: ${ ('part') if 'dam' not in ('ofdm', 'strongest-path', 'dft-s-ofdm') and beamformer in ('zf', 'mrt', 'mmse')
    else 'all' }
- id: max_taps
  label: 'Maximum delay taps [None: no limit]'
  dtype: raw
  default: None
  category: Methods
  hide: ${ ('part') if 'dam' not in ('ofdm', 'strongest-path', 'dft-s-ofdm') and beamformer in ('zf', 'mrt', 'mmse',
    'robust', 'fractional', 'strongest', 'low-rank', 'ddam') and beamformer != 'strongest' else 'all' }
- id: budget
  label: 'Multiplication budget [None: as many as help]'
  dtype: raw
  default: None
  category: Methods
  hide: ${ ('part') if beamformer == 'low-rank' if 'dam' not in ('ofdm', 'strongest-path', 'dft-s-ofdm') else 'dam'
    in ('ofdm', 'dft-s-ofdm') else 'all' }
- id: equaliser
  label: Equaliser taps
  dtype: int
  default: '0'
  category: Waveform
  hide: ${ ('part') if 'dam' not in ('ofdm', 'dft-s-ofdm', 'dam-ofdm') and 'adaptive' in ('adaptive', 'plain') else
    'all' }
- id: channel
  label: 'File or model (empty: random paths)'
  dtype: file_open
  default: ''
  category: Channel
  hide: part
- id: paths
  label: Random paths (L)
  dtype: int
  default: '5'
  category: Channel
  hide: ${ ('part') if not channel else 'all' }
- id: delays
  label: Random delays
  dtype: string
  default: '''off-grid'''
  options:
  - '''off-grid'''
  - '''on-grid'''
  option_labels:
  - off-grid
  - on-grid
  category: Channel
  hide: ${ ('part') if not channel else 'all' }
- id: delay_spread_ns
  label: 'Delay spread (ns) [None: random delays fill the window; 30 for CDL]'
  dtype: raw
  default: None
  category: Channel
  hide: ${ ('part') if not channel or str(channel).lower() in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: element_pattern
  label: 3GPP's element pattern
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  category: Channel
  hide: ${ ('part') if str(channel).lower() in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else 'all' }
- id: speed
  label: 'Speed (m/s) [None: a new channel for each frame]'
  dtype: raw
  default: None
  category: Channel
  hide: ${ ('part') if not series_step else 'all' }
- id: lead
  label: 'First path at tap [None: 3; arrays of taps stay as they are]'
  dtype: raw
  default: None
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: variable
  label: Variable
  dtype: string
  default: ''
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: axes
  label: Axes
  dtype: string
  default: ''
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: frequency_step
  label: 'Frequency step (Hz) [None: the file''s]'
  dtype: raw
  default: None
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: frequency_order
  label: Frequency order
  dtype: string
  default: '''centred'''
  options:
  - '''centred'''
  - '''fft'''
  option_labels:
  - centred
  - fft
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: measured_carriers
  label: Measured carriers
  dtype: string
  default: ''
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: delay_variable
  label: Delay variable
  dtype: string
  default: ''
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: delay_unit
  label: 'Delay unit [None: the layout''s own, else s]'
  dtype: raw
  default: None
  options:
  - None
  - '''s'''
  - '''ns'''
  option_labels:
  - None
  - '''s'''
  - '''ns'''
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: tap_rate
  label: 'Tap rate (Hz) [None: the symbol rate]'
  dtype: raw
  default: None
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: array
  label: 'Base station''s end [None: the transmitter, unless it has one antenna]'
  dtype: raw
  default: None
  options:
  - None
  - '''transmitter'''
  - '''receiver'''
  option_labels:
  - None
  - '''transmitter'''
  - '''receiver'''
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: antenna_order
  label: Antenna order
  dtype: string
  default: ''
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: time_step
  label: 'Time step (s) [None: the file''s]'
  dtype: raw
  default: None
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: series_step
  label: 'Series step (s) [None: each link is another UE]'
  dtype: raw
  default: None
  category: Channel file
  hide: ${ ('part') if channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e') else
    'all' }
- id: amplifier
  label: Amplifier
  dtype: string
  default: '''none'''
  options:
  - '''none'''
  - '''rapp'''
  option_labels:
  - none
  - rapp
  category: Hardware
  hide: part
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: '10'
  category: Hardware
  hide: ${ ('part') if amplifier != 'none' else 'all' }
- id: phase_noise
  label: Phase noise
  dtype: string
  default: '''none'''
  options:
  - '''none'''
  - '''tr38803'''
  - '''r1-163984'''
  option_labels:
  - none
  - tr38803
  - r1-163984
  category: Hardware
  hide: part
- id: phase_noise_deg
  label: 'Phase jitter (degrees) [None: none, or the preset''s]'
  dtype: raw
  default: None
  category: Hardware
  hide: part
- id: iq_image_db
  label: 'IQ image (dB) [None: none, or the preset''s]'
  dtype: raw
  default: None
  category: Hardware
  hide: part
- id: leakage_db
  label: 'Carrier leakage (dB) [None: none, or the preset''s]'
  dtype: raw
  default: None
  category: Hardware
  hide: part
- id: converter_bits
  label: 'Converter bits [None: exact, or the preset''s]'
  dtype: raw
  default: None
  category: Hardware
  hide: part
- id: interferer_db
  label: 'Interferer (dB) [None: none]'
  dtype: raw
  default: None
  category: Hardware
  hide: part
- id: preset
  label: Preset
  dtype: string
  default: '''none'''
  options:
  - '''none'''
  - '''b210'''
  option_labels:
  - none
  - b210
  category: Hardware
  hide: part
value: ${ dam.editor.checked(dam.RadioLink, locals()) }
templates:
  imports: from gnuradio import dam
  var_make: |-
    self.${id} = ${id} = dam.RadioLink(**{
        'sps': ${sps},
        'amplitude': ${amplitude},
        'burst_interval': ${burst_interval},
        'lead_time': ${lead_time},
        'max_csi_age': ${max_csi_age},
        'max_offset_ppm': ${max_offset_ppm},
        'max_skew_ns': ${max_skew_ns},
        'settle_us': ${settle_us},
        'lo_offset': ${lo_offset},
        'retries': ${retries},
        'timeout': ${timeout},
        'antennas': ${antennas},
        'panel': ${panel},
        'taps': ${taps},
        'pilots': ${pilots},
        'pilot': ${pilot},
        'frame_symbols': ${frame_symbols},
        'known_every': ${known_every},
        'modulation': ${modulation},
        'code': ${code},
        'code_rate': ${code_rate},
        'symbol_rate': ${symbol_rate},
        'rolloff': ${rolloff},
        'frequency': ${frequency},
        'snr_db': ${snr_db},
        'uplink_dbm': ${uplink_dbm},
        'downlink_dbm': ${downlink_dbm},
        'noise_dbm': ${noise_dbm},
        'seed': ${seed},
        'estimator': ${estimator},
        'sparsity': ${sparsity},
        'beamformer': ${beamformer},
        'threshold': ${threshold},
        'max_taps': ${max_taps},
        'budget': ${budget},
        'equaliser': ${equaliser},
        'channel': ${channel},
        'paths': ${paths},
        'delays': ${delays},
        'delay_spread_ns': ${delay_spread_ns},
        'element_pattern': ${element_pattern},
        'speed': ${speed},
        'lead': ${lead},
        'variable': ${variable},
        'axes': ${axes},
        'frequency_step': ${frequency_step},
        'frequency_order': ${frequency_order},
        'measured_carriers': ${measured_carriers},
        'delay_variable': ${delay_variable},
        'delay_unit': ${delay_unit},
        'tap_rate': ${tap_rate},
        'array': ${array},
        'antenna_order': ${antenna_order},
        'time_step': ${time_step},
        'series_step': ${series_step},
        'amplifier': ${amplifier},
        'backoff_db': ${backoff_db},
        'phase_noise': ${phase_noise},
        'phase_noise_deg': ${phase_noise_deg},
        'iq_image_db': ${iq_image_db},
        'leakage_db': ${leakage_db},
        'converter_bits': ${converter_bits},
        'interferer_db': ${interferer_db},
        'preset': ${preset},
    })
documentation: |-
  The settings of a timed TDD link through radios, stated once. The radio blocks use this one by
  themselves. Both ends need the same values.

  Set the radio's sample rate to ID.sample_rate and its frequency to ID.frequency. With a burst interval
  the stations listen only in timed windows, so give each the ID of its radio's source block.

  The channel and hardware tabs matter only to the emulated radios.
file_format: 1
