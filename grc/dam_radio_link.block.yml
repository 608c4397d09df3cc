# Made by scripts/generate.py from python/dam/settings. Change those, not this file.
id: dam_radio_link
label: DAM Radio Link
category: '[DAM]/Radios'
flags:
- show_id
- python
parameters:
- id: burst_interval
  label: Burst interval (s)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: stream without a break'
  hide: ${ 'part' if burst_interval in (None, '') else 'none' }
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
  options:
  - None
  option_labels:
  - 'None: 20,000, or what calibration needs'
  hide: ${ 'part' if frame_symbols in (None, '') else 'none' }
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
  hide: ${ ('none') if (True or speed or phase_noise != 'none') else 'all' }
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
  hide: ${ ('none') if ((estimator != 'tracked' or True or series_step or speed is not None) or ('bomp' != 'tracked'
    or True or series_step or speed is not None)) else 'all' }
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
  hide: ${ ('none') if (waveform not in ('ofdm', 'strongest-path', 'dft-s-ofdm')) else 'all' }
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
  hide: none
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
  label: Settling zeros (us)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: 20 in timed windows, else 0'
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
  category: Link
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
  category: Link
  hide: ${ ('part') if ((estimator != 'perfect' and (True or waveform not in ('ofdm', 'dft-s-ofdm', 'dam-ofdm'))
    or pilot not in ('bpsk', 'qpsk', 'zadoff-chu')) or (estimator != 'perfect' and (True or waveform not in ('ofdm',
    'dft-s-ofdm', 'dam-ofdm')) or 'bpsk' not in ('bpsk', 'qpsk', 'zadoff-chu'))) else 'all' }
- id: known_every
  label: Pilot symbol spacing
  dtype: int
  default: '16'
  category: Link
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
  category: Link
  hide: part
- id: code_rate
  label: Code rate
  dtype: real
  default: '0.5'
  category: Link
  hide: ${ ('part') if (code != 'none') else 'all' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.5'
  category: Link
  hide: part
- id: uplink_dbm
  label: Uplink power (dBm)
  dtype: real
  default: '26'
  category: Link
  hide: part
- id: downlink_dbm
  label: Downlink power (dBm)
  dtype: real
  default: '30'
  category: Link
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  category: Link
  hide: part
- id: sparsity
  label: BOMP steps
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: stop at the noise'
  category: Link
  hide: ${ ('part') if (estimator in ('bomp', 'omp')) else 'all' }
- id: threshold
  label: Tap threshold (C)
  dtype: real
  default: '0.01'
  category: Link
  hide: ${ ('part') if (waveform not in ('ofdm', 'strongest-path', 'dft-s-ofdm') and beamformer in ('zf', 'mrt',
    'mmse')) else 'all' }
- id: max_taps
  label: Maximum delay taps
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: no limit'
  category: Link
  hide: ${ ('part') if (waveform not in ('ofdm', 'strongest-path', 'dft-s-ofdm') and beamformer in ('zf', 'mrt',
    'mmse', 'robust', 'fractional', 'strongest', 'low-rank', 'ddam') and beamformer != 'strongest') else 'all' }
- id: budget
  label: Multiplication budget
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: as many as help'
  category: Link
  hide: ${ ('part') if (beamformer == 'low-rank' if waveform not in ('ofdm', 'strongest-path', 'dft-s-ofdm') else
    waveform in ('ofdm', 'dft-s-ofdm')) else 'all' }
- id: carriers
  label: OFDM carriers
  dtype: int
  default: '1024'
  category: Link
  hide: ${ ('part') if (waveform in ('ofdm', 'dft-s-ofdm', 'dam-ofdm')) else 'all' }
- id: prefix
  label: OFDM prefix
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: K + 22, at most the carriers; 4 for dam-ofdm'
  category: Link
  hide: ${ ('part') if (waveform in ('ofdm', 'dft-s-ofdm', 'dam-ofdm')) else 'all' }
- id: retrain_every
  label: OFDM retraining
  dtype: int
  default: '0'
  category: Link
  hide: ${ ('part') if (waveform in ('ofdm', 'dft-s-ofdm', 'dam-ofdm')) else 'all' }
- id: equaliser
  label: Equaliser taps
  dtype: int
  default: '0'
  category: Link
  hide: ${ ('part') if (waveform not in ('ofdm', 'dft-s-ofdm', 'dam-ofdm') and receiver in ('adaptive', 'plain'))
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
  category: Link
  hide: ${ ('part') if ((receiver == 'adaptive' or (receiver == 'plain') == (waveform in ('ofdm', 'dft-s-ofdm',
    'dam-ofdm'))) or ('adaptive' == 'adaptive' or ('adaptive' == 'plain') == (waveform in ('ofdm', 'dft-s-ofdm',
    'dam-ofdm')))) else 'all' }
- id: snr_db
  label: Uplink SNR (dB)
  dtype: raw
  default: '25'
  options:
  - None
  option_labels:
  - 'None: a channel file''s own path loss'
  category: Emulator
  hide: part
- id: noise_dbm
  label: Noise power (dBm)
  dtype: real
  default: '-94'
  category: Emulator
  hide: ${ ('part') if (False or snr_db is None) else 'all' }
- id: channel
  label: Channel file or model
  dtype: file_open
  default: ''
  category: Emulator
  hide: ${ 'part' if channel in (None, '') else 'none' }
- id: paths
  label: Random paths (L)
  dtype: int
  default: '5'
  category: Emulator
  hide: ${ ('part') if (not channel) else 'all' }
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
  category: Emulator
  hide: ${ ('part') if (not channel) else 'all' }
- id: delay_spread_ns
  label: Delay spread (ns)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: random delays fill the window; 30 for CDL'
  category: Emulator
  hide: ${ ('part') if (not channel or str(channel).lower() in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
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
  category: Emulator
  hide: ${ ('part') if (str(channel).lower() in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else 'all' }
- id: speed
  label: Speed (m/s)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: a new channel for each frame'
  category: Emulator
  hide: ${ ('part') if (not series_step) else 'all' }
- id: lead
  label: First path at tap
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: 3; arrays of taps stay as they are'
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: variable
  label: Variable
  dtype: string
  default: ''
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: axes
  label: Axes
  dtype: string
  default: ''
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: frequency_step
  label: Frequency step (Hz)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: the file''s'
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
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
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: measured_carriers
  label: Measured carriers
  dtype: string
  default: ''
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: delay_variable
  label: Delay variable
  dtype: string
  default: ''
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: delay_unit
  label: Delay unit
  dtype: raw
  default: None
  options:
  - None
  - '''s'''
  - '''ns'''
  option_labels:
  - 'None: the layout''s own, else s'
  - '''s'''
  - '''ns'''
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: tap_rate
  label: Tap rate (Hz)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: the symbol rate'
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: array
  label: Base station's end
  dtype: raw
  default: None
  options:
  - None
  - '''transmitter'''
  - '''receiver'''
  option_labels:
  - 'None: the transmitter, unless it has one antenna'
  - '''transmitter'''
  - '''receiver'''
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: antenna_order
  label: Antenna order
  dtype: string
  default: ''
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: time_step
  label: Time step (s)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: the file''s'
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
    'all' }
- id: series_step
  label: Series step (s)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: each link is another UE'
  category: Emulator
  hide: ${ ('part') if (channel and str(channel).lower() not in ('cdl-a', 'cdl-b', 'cdl-c', 'cdl-d', 'cdl-e')) else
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
  category: Emulator
  hide: part
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: '10'
  category: Emulator
  hide: ${ ('part') if (amplifier != 'none') else 'all' }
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
  category: Emulator
  hide: part
- id: phase_noise_deg
  label: Phase jitter (degrees)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - None, or the preset's
  category: Emulator
  hide: part
- id: iq_image_db
  label: IQ image (dB)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - None, or the preset's
  category: Emulator
  hide: part
- id: leakage_db
  label: Carrier leakage (dB)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - None, or the preset's
  category: Emulator
  hide: part
- id: converter_bits
  label: Converter bits
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - 'None: exact, or the preset''s'
  category: Emulator
  hide: part
- id: interferer_db
  label: Interferer (dB)
  dtype: raw
  default: None
  options:
  - None
  option_labels:
  - None
  category: Emulator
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
  category: Emulator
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
  The settings of a timed TDD link through radios, stated once. The radio blocks use this one by themselves. Both ends need the same values.

  Set the radio's sample rate to ID.sample_rate and its frequency to ID.frequency. With a burst interval the stations listen only in timed windows, so give each the ID of its radio's source block.

  The fields on the Emulator tab are only for the emulated radios: real ones ignore them.

  General:
  Burst interval: listen and send only in short timed windows, one frame this often, in s. None: stream without a break.
  Antennas (M): base station antennas; with a channel file, its own unless given.
  Taps (K): taps in the channel window.
  Pilots (N): pilot symbols in the window; K - 1 more are sent before them.
  Symbols per frame: symbols in a burst's body, known ones included. None: 20,000, or what calibration needs.
  Modulation: of the data. One of: bpsk, qpsk, 16qam, 64qam, 256qam.
  Symbol rate: symbols a second, in Hz.
  Carrier frequency: the carrier, in Hz. Applies only on radios, with a speed or with an oscillator model.
  Estimator: of the channel; perfect takes the true one; or your own, as module:name. One of: bomp, omp, ls, refined, tracked, perfect. Applies only as tracked with a speed, even 0, or a series; with a new channel for each frame it is refined.
  Beamformer: makes the delays and weights; or your own, as module:name. One of: zf, mrt, mmse, robust, fractional, strongest, low-rank, ddam. Applies only to DAM and DAM-OFDM.
  Waveform: DAM, or a rival through the same channel; or your own, as module:name. One of: dam, ofdm, strongest-path, dft-s-ofdm, dam-ofdm.

  Radio:
  Samples per symbol: samples per symbol.
  UE amplitude: the UE's RMS, of full scale; the base station's total follows from the two dBm settings.
  Lead time: by which a burst must reach the radio early; raise it if bursts are late (s).
  Oldest usable CSI: send nothing on CSI older than this, in s.
  Largest offset: between the two radios' references, in ppm.
  Largest skew: between the base station's chains; 5 symbols are always allowed (ns).
  Settling zeros: sent before each burst, while the transmitter wakes, in us. None: 20 in timed windows, else 0.
  LO offset: tune this far from the carrier, which puts leakage, DC and the IQ image outside the band, in Hz.
  Retries: how often a packet is sent again.
  Timeout: give up after this long with no progress; 0 never does. A few seconds when emulated by dam_loop (s).

  Link:
  Panel (empty: a line): the array's rows, columns and polarisations, as 8x8 or 4x8x2, which sets the antennas; a line if not given.
  Pilot: a kind, or your own N + K - 1 symbols (on the command line, a file of them). One of: bpsk, qpsk, zadoff-chu. Applies only when the channel is estimated; OFDM has a kind of its own.
  Pilot symbol spacing: one symbol in this many is known, so that the receiver follows carrier, clock and gain; 0 is the paper's frame, or one in 96 for OFDM.
  Code: the error-correcting code; ldpc is 5G NR's. One of: none, ldpc.
  Code rate: information bits for each sent bit. Applies only with a code.
  Roll-off: of a single carrier's raised-cosine pulse. The uplink SNR is reckoned through it for every waveform, so that all meet the same paths; OFDM sends with a pulse of its own.
  Uplink power: the UE's power. At a fixed SNR, more of it means more path loss, so a weaker downlink (dBm).
  Downlink power: the base station's total power, in dBm.
  Seed: fixes channels, pilots, data and noise.
  BOMP steps: take exactly this many BOMP or OMP steps. Applies only to bomp and omp. None: stop at the noise.
  Tap threshold (C): use the taps within this share of the strongest one's power. Applies only to DAM's zf, mrt and mmse.
  Maximum delay taps: transmit on at most this many delays. Applies only to DAM's built-in beamformers, other than strongest. None: no limit.
  Multiplication budget: at most this many real multiplications a symbol for each stream's beams and filters. Applies only to the beamformer low-rank, and to OFDM's beams. None: as many as help.
  OFDM carriers: the size of OFDM's FFT; 77% of them are used. Applies only to the kinds of OFDM.
  OFDM prefix: samples of cyclic prefix. Applies only to the kinds of OFDM. None: K + 22, at most the carriers; 4 for dam-ofdm.
  OFDM retraining: send a whole known symbol after each so many, for a channel that moves; 0 never. Applies only to the kinds of OFDM.
  Equaliser taps: of an adaptive equaliser at the UE, which puts them where the echoes are; 0 is the paper's receiver, which has none. Applies only to a single carrier's built-in receiver.
  Receiver: the UE's. For OFDM, plain learns the carriers' gains only from the preamble, and adaptive from the data too; or, for a single carrier, your own, as module:name. One of: adaptive, plain. Applies only as plain to the kinds of OFDM, and as your own to a single carrier.

  Emulator:
  Uplink SNR: uplink signal-to-noise ratio at each antenna, which sets the path loss; inf removes the noise (dB). None: a channel file's own path loss.
  Noise power: at each receiver, in dBm. Applies only with a file's own path loss, or your own blocks; a fixed SNR moves the path loss with it.
  Channel file or model: a file of paths, taps or frequency responses, whose links the frames take in turn; munich is the shipped one, and cdl-a to cdl-e are 3GPP's models; or your own function, as module:name.
  Random paths (L): the number of paths. Applies only to the random model.
  Random delays: whether they fall between the taps. One of: off-grid, on-grid. Applies only to the random model.
  Delay spread: the RMS spread of the delays, in ns. Applies only to the random model and to CDL. None: random delays fill the window; 30 for CDL.
  3GPP's element pattern: give the array's elements TR 38.901's pattern, in place of an isotropic one. Applies only to CDL.
  Speed: the UE's. Given, even as 0, one channel lasts from frame to frame. A file's own Doppler shifts are taken to be those at 1 (m/s). Applies only without a series of snapshots, which moves by itself. None: a new channel for each frame.
  First path at tap: the tap on which each link's first path is put, to leave room for its pulse's rise. Applies only to a channel file. None: 3; arrays of taps stay as they are.
  Variable: what to read: a name, a struct such as chan or chan.coeff, a cell such as H{2}, every cell as H{:}, or two parts as re,im. Applies only to a channel file.
  Axes: its axes, each one of link, antenna, ue_antenna, tap, frequency, path, time and part. Applies only to a channel file.
  Frequency step: the spacing of a response's frequencies, in Hz. Applies only to a channel file. None: the file's.
  Frequency order: of a response that has no frequencies. One of: centred, fft. Applies only to a channel file.
  Measured carriers: a response's carriers that hold the channel, counted from 0 in the middle of the band, such as -28:-1,1:28; or all. By default those that hold a constant or noise are found and left out. Applies only to a channel file.
  Delay variable: the array of the paths' delays. Applies only to a channel file.
  Delay unit: of those delays. One of: s, ns. Applies only to a channel file. None: the layout's own, else s.
  Tap rate: taps a second in an array of taps, in Hz. Applies only to a channel file. None: the symbol rate.
  Base station's end: which end of the file's links is the base station's array. One of: transmitter, receiver. Applies only to a channel file. None: the transmitter, unless it has one antenna.
  Antenna order: how the file numbers a panel's antennas: sionna, quadriga, deepmimo, or from the slowest to the fastest as column,row,polarisation. By default it is that of the file's tool, or else gr-dam's. Applies only to a channel file.
  Time step: between the file's snapshots of its paths, which gives their Doppler shifts, in s. Applies only to a channel file. None: the file's.
  Series step: between consecutive links, which are then one UE's snapshots and are played as its motion, in s. Applies only to a channel file. None: each link is another UE.
  Amplifier: on each antenna that sends, the UE's too; rapp is IEEE 802.11ad's CMOS model. One of: none, rapp.
  Back-off: by which the mean antenna's power, if amplified linearly, is under saturation, in dB. Applies only with an amplifier.
  Phase noise: the oscillator at each end. One of: none, tr38803, r1-163984.
  Phase jitter: RMS phase noise of a locked loop at each end, in degrees. None, or the preset's.
  IQ image: each transmitter's mirror image, against its signal, in dB. None, or the preset's.
  Carrier leakage: each transmitter's, against its signal, in dB. None, or the preset's.
  Converter bits: the resolution of the converters at both ends, sending and receiving. None: exact, or the preset's.
  Interferer: a tone in the band at each receiver, against the noise, in dB. None.
  Preset: a radio's published figures, for the settings that are not given. One of: none, b210.
file_format: 1
