# Made by scripts/generate.py from python/dam/settings. Change those, not this file.
id: dam_scenario
label: DAM Scenario
category: '[DAM]'
flags:
- show_id
- python
parameters:
- id: antennas
  label: Antennas (M)
  dtype: int
  default: '64'
  hide: none
- id: users
  label: UEs
  dtype: int
  default: '1'
  hide: none
- id: taps
  label: Taps (K)
  dtype: int
  default: '50'
  hide: none
- id: pilots
  label: Pilots (N)
  dtype: int
  default: '30'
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
- id: snr_db
  label: Uplink SNR (dB)
  dtype: raw
  default: '10'
  hide: ${ 'part' if snr_db is None else 'none' }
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
  hide: ${ ('none') if (estimator != 'tracked' or False or series_step or speed is not None) or ('bomp' != 'tracked'
    or False or series_step or speed is not None) else 'all' }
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
  hide: ${ ('none') if waveform not in ('ofdm', 'strongest-path', 'dft-s-ofdm') else 'all' }
- id: panel
  label: 'Panel (empty: a line)'
  dtype: string
  default: ''
  category: Array and frame
  hide: part
- id: chains
  label: 'Radio chains [None: one for each antenna]'
  dtype: raw
  default: None
  category: Array and frame
  hide: part
- id: phase_bits
  label: 'Phase shifter bits [None: any phase]'
  dtype: raw
  default: None
  category: Array and frame
  hide: ${ ('part') if chains is not None else 'all' }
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
  hide: ${ ('part') if (estimator != 'perfect' and waveform not in ('ofdm', 'dft-s-ofdm', 'dam-ofdm') or pilot not
    in ('bpsk', 'qpsk', 'zadoff-chu')) or (estimator != 'perfect' and waveform not in ('ofdm', 'dft-s-ofdm', 'dam-ofdm')
    or 'bpsk' not in ('bpsk', 'qpsk', 'zadoff-chu')) else 'all' }
- id: known_every
  label: Pilot symbol spacing
  dtype: int
  default: '0'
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
- id: symbol_rate
  label: Symbol rate (Hz)
  dtype: real
  default: 100e6
  category: Array and frame
  hide: part
- id: bandwidth
  label: 'Bandwidth (Hz) [None: what the symbol rate gives]'
  dtype: raw
  default: None
  category: Array and frame
  hide: part
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.5'
  category: Array and frame
  hide: part
- id: frequency
  label: Carrier frequency (Hz)
  dtype: real
  default: 28e9
  category: Array and frame
  hide: ${ ('part') if False or speed or phase_noise != 'none' else 'all' }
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
  hide: ${ ('part') if True or snr_db is None else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  category: Array and frame
  hide: part
- id: estimate_noise
  label: Estimate the noise
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  category: Methods
  hide: ${ ('part') if estimator != 'perfect' else 'all' }
- id: sparsity
  label: 'BOMP steps [None: stop at the noise]'
  dtype: raw
  default: None
  category: Methods
  hide: ${ ('part') if estimator in ('bomp', 'omp') else 'all' }
- id: powers
  label: UEs' powers
  dtype: string
  default: '''equal'''
  options:
  - '''equal'''
  - '''sum'''
  - '''worst'''
  option_labels:
  - equal
  - sum
  - worst
  category: Methods
  hide: ${ ('part') if users != 1 else 'all' }
- id: threshold
  label: Tap threshold (C)
  dtype: real
  default: '0.01'
  category: Methods
  hide: ${ ('part') if waveform not in ('ofdm', 'strongest-path', 'dft-s-ofdm') and beamformer in ('zf', 'mrt',
    'mmse') else 'all' }
- id: max_taps
  label: 'Maximum delay taps [None: no limit]'
  dtype: raw
  default: None
  category: Methods
  hide: ${ ('part') if waveform not in ('ofdm', 'strongest-path', 'dft-s-ofdm') and beamformer in ('zf', 'mrt',
    'mmse', 'robust', 'fractional', 'strongest', 'low-rank', 'ddam') and beamformer != 'strongest' else 'all' }
- id: budget
  label: 'Multiplication budget [None: as many as help]'
  dtype: raw
  default: None
  category: Methods
  hide: ${ ('part') if beamformer == 'low-rank' if waveform not in ('ofdm', 'strongest-path', 'dft-s-ofdm') else
    waveform in ('ofdm', 'dft-s-ofdm') else 'all' }
- id: waveform
  label: Waveform
  dtype: string
  default: '''dam'''
  options:
  - '''dam'''
  - '''ofdm'''
  - '''strongest-path'''
  - '''dft-s-ofdm'''
  - '''dam-ofdm'''
  option_labels:
  - dam
  - ofdm
  - strongest-path
  - dft-s-ofdm
  - dam-ofdm
  category: Waveform
  hide: part
- id: carriers
  label: OFDM carriers
  dtype: int
  default: '1024'
  category: Waveform
  hide: ${ ('part') if waveform in ('ofdm', 'dft-s-ofdm', 'dam-ofdm') else 'all' }
- id: prefix
  label: 'OFDM prefix [None: K + 22, at most the carriers; 4 for dam-ofdm]'
  dtype: raw
  default: None
  category: Waveform
  hide: ${ ('part') if waveform in ('ofdm', 'dft-s-ofdm', 'dam-ofdm') else 'all' }
- id: retrain_every
  label: OFDM retraining
  dtype: int
  default: '0'
  category: Waveform
  hide: ${ ('part') if waveform in ('ofdm', 'dft-s-ofdm', 'dam-ofdm') else 'all' }
- id: equaliser
  label: Equaliser taps
  dtype: int
  default: '0'
  category: Waveform
  hide: ${ ('part') if waveform not in ('ofdm', 'dft-s-ofdm', 'dam-ofdm') and receiver in ('adaptive', 'plain')
    else 'all' }
- id: receiver
  label: Receiver
  dtype: raw
  default: '''adaptive'''
  options:
  - '''adaptive'''
  - '''plain'''
  option_labels:
  - '''adaptive'''
  - '''plain'''
  category: Waveform
  hide: ${ ('part') if (receiver == 'adaptive' or (receiver == 'plain') == (waveform in ('ofdm', 'dft-s-ofdm', 'dam-ofdm')))
    or ('adaptive' == 'adaptive' or ('adaptive' == 'plain') == (waveform in ('ofdm', 'dft-s-ofdm', 'dam-ofdm')))
    else 'all' }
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
- id: normalise
  label: SNR is set for
  dtype: string
  default: '''draw'''
  options:
  - '''draw'''
  - '''mean'''
  option_labels:
  - draw
  - mean
  category: Channel
  hide: ${ ('part') if snr_db is not None and not series_step else 'all' }
- id: snr_spread_db
  label: Path loss spread (dB)
  dtype: real
  default: '0'
  category: Channel
  hide: part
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
- id: ue_converter_bits
  label: 'UE''s converter bits [None: as the base station''s]'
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
value: ${ dam.editor.checked(dam.Scenario, locals()) }
templates:
  imports: from gnuradio import dam
  var_make: |-
    self.${id} = ${id} = dam.Scenario(**{
        'antennas': ${antennas},
        'panel': ${panel},
        'chains': ${chains},
        'phase_bits': ${phase_bits},
        'users': ${users},
        'taps': ${taps},
        'pilots': ${pilots},
        'pilot': ${pilot},
        'frame_symbols': ${frame_symbols},
        'known_every': ${known_every},
        'modulation': ${modulation},
        'code': ${code},
        'code_rate': ${code_rate},
        'symbol_rate': ${symbol_rate},
        'bandwidth': ${bandwidth},
        'rolloff': ${rolloff},
        'frequency': ${frequency},
        'snr_db': ${snr_db},
        'uplink_dbm': ${uplink_dbm},
        'downlink_dbm': ${downlink_dbm},
        'noise_dbm': ${noise_dbm},
        'seed': ${seed},
        'estimator': ${estimator},
        'estimate_noise': ${estimate_noise},
        'sparsity': ${sparsity},
        'beamformer': ${beamformer},
        'powers': ${powers},
        'threshold': ${threshold},
        'max_taps': ${max_taps},
        'budget': ${budget},
        'waveform': ${waveform},
        'carriers': ${carriers},
        'prefix': ${prefix},
        'retrain_every': ${retrain_every},
        'equaliser': ${equaliser},
        'receiver': ${receiver},
        'channel': ${channel},
        'paths': ${paths},
        'delays': ${delays},
        'delay_spread_ns': ${delay_spread_ns},
        'element_pattern': ${element_pattern},
        'normalise': ${normalise},
        'snr_spread_db': ${snr_spread_db},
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
        'ue_converter_bits': ${ue_converter_bits},
        'interferer_db': ${interferer_db},
        'preset': ${preset},
    })
  callbacks:
  - |-
    self.set_${id}(dam.editor.changed(getattr(self, '${id}'), {
        'antennas': ${antennas},
        'panel': ${panel},
        'chains': ${chains},
        'phase_bits': ${phase_bits},
        'users': ${users},
        'taps': ${taps},
        'pilots': ${pilots},
        'pilot': ${pilot},
        'frame_symbols': ${frame_symbols},
        'known_every': ${known_every},
        'modulation': ${modulation},
        'code': ${code},
        'code_rate': ${code_rate},
        'symbol_rate': ${symbol_rate},
        'bandwidth': ${bandwidth},
        'rolloff': ${rolloff},
        'frequency': ${frequency},
        'snr_db': ${snr_db},
        'uplink_dbm': ${uplink_dbm},
        'downlink_dbm': ${downlink_dbm},
        'noise_dbm': ${noise_dbm},
        'seed': ${seed},
        'estimator': ${estimator},
        'estimate_noise': ${estimate_noise},
        'sparsity': ${sparsity},
        'beamformer': ${beamformer},
        'powers': ${powers},
        'threshold': ${threshold},
        'max_taps': ${max_taps},
        'budget': ${budget},
        'waveform': ${waveform},
        'carriers': ${carriers},
        'prefix': ${prefix},
        'retrain_every': ${retrain_every},
        'equaliser': ${equaliser},
        'receiver': ${receiver},
        'channel': ${channel},
        'paths': ${paths},
        'delays': ${delays},
        'delay_spread_ns': ${delay_spread_ns},
        'element_pattern': ${element_pattern},
        'normalise': ${normalise},
        'snr_spread_db': ${snr_spread_db},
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
        'ue_converter_bits': ${ue_converter_bits},
        'interferer_db': ${interferer_db},
        'preset': ${preset},
    }))
documentation: |-
  The settings of a simulated link, stated once. A DAM block that you place uses this one by itself;
  with several, type the ID of the right one into its Scenario field.

  The defaults are the paper's. None in a field means what its label says in brackets. These can follow
  a GUI control while the flowgraph runs: Uplink SNR, Downlink power, Estimator, Estimate the noise, BOMP steps, Beamformer, UEs' powers, Tap threshold (C), Maximum delay taps, Multiplication budget, Speed.

  Uplink SNR is per antenna, and each channel is scaled to reach it; float('inf') removes the noise. The
  file may hold paths, taps or frequency responses, and the name munich gives the ray-traced links that
  come with gr-dam. An estimator or a beamformer of your own is 'module:name', or a function from a
  Python Module block.
file_format: 1
