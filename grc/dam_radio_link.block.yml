id: dam_radio_link
label: DAM Radio Link
category: '[DAM]'
flags: [show_id, python]

parameters:
- id: frequency
  label: Carrier (Hz)
  dtype: real
  default: 3.5e9
- id: antennas
  label: Antennas (M)
  dtype: int
  default: '4'
- id: taps
  label: Taps (K)
  dtype: int
  default: '50'
- id: pilots
  label: Pilots (N)
  dtype: int
  default: '256'
- id: frame_symbols
  label: Symbols a frame
  dtype: raw
  default: None
  hide: ${ 'part' if frame_symbols is None else 'none' }
- id: modulation
  label: Modulation
  dtype: raw
  default: '''qpsk'''
  options: ['''bpsk''', '''qpsk''', '''16qam''', '''64qam''', '''256qam''']
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
- id: estimator
  label: Estimator
  dtype: raw
  default: '''bomp'''
  options: ['''bomp''', '''omp''', '''ls''', '''refined''']
  option_labels: [BOMP, OMP, Least squares, Refined]
- id: beamformer
  label: Beamformer
  dtype: raw
  default: '''mmse'''
  options: ['''zf''', '''mrt''', '''mmse''', '''robust''']
  option_labels: [ZF, MRT, MMSE, Robust]
- id: snr_db
  label: Uplink SNR (dB)
  category: Emulated channel
  dtype: raw
  default: '25'
  hide: part
- id: symbol_rate
  label: Symbol rate (Hz)
  dtype: real
  default: 1e6
- id: channel
  label: 'File (empty: random paths)'
  category: Emulated channel
  dtype: file_open
  default: ''
  hide: part
- id: paths
  label: Random paths (L)
  category: Emulated channel
  dtype: int
  default: '5'
  hide: part
- id: delays
  label: Random delays
  category: Emulated channel
  dtype: raw
  default: '''off-grid'''
  options: ['''off-grid''', '''on-grid''']
  option_labels: [off-grid, on-grid]
  hide: part
- id: lead
  label: 'First path at tap (None: 3)'
  category: Emulated channel
  dtype: raw
  default: None
  hide: part
- id: variable
  label: Variable in the file
  category: Emulated channel
  dtype: string
  default: ''
  hide: part
- id: axes
  label: Axes of the variable
  category: Emulated channel
  dtype: string
  default: ''
  hide: part
- id: frequency_step
  label: Frequency step (Hz, or None)
  category: Emulated channel
  dtype: raw
  default: None
  hide: part
- id: pilot
  label: Pilot (a kind, or N + K - 1 symbols)
  category: Advanced settings
  dtype: raw
  default: '''bpsk'''
  options: ['''bpsk''', '''qpsk''', '''zadoff-chu''']
  option_labels: [BPSK, QPSK, Zadoff-Chu]
  hide: part
- id: rolloff
  label: Roll-off
  category: Advanced settings
  dtype: real
  default: '0.5'
  hide: part
- id: threshold
  label: Tap threshold (C)
  category: Advanced settings
  dtype: real
  default: '0.01'
  hide: part
- id: max_taps
  label: 'Most delays (None: no limit)'
  category: Advanced settings
  dtype: raw
  default: None
  hide: part
- id: sparsity
  label: 'BOMP steps (None: by the noise)'
  category: Advanced settings
  dtype: raw
  default: None
  hide: part
- id: uplink_dbm
  label: Uplink power (dBm)
  category: Advanced settings
  dtype: real
  default: '26'
  hide: part
- id: downlink_dbm
  label: Downlink power (dBm)
  category: Advanced settings
  dtype: real
  default: '30'
  hide: part
- id: seed
  label: Seed
  category: Advanced settings
  dtype: int
  default: '0'
  hide: part
- id: sps
  label: Samples a symbol
  category: Advanced settings
  dtype: int
  default: '2'
  hide: part
- id: amplitude
  label: UE amplitude (of full scale)
  category: Advanced settings
  dtype: real
  default: '0.25'
  hide: part
- id: lead_time
  label: Lead time (s)
  category: Timing
  dtype: real
  default: '0.05'
  hide: part
- id: max_csi_age
  label: Oldest usable CSI (s)
  category: Timing
  dtype: real
  default: '0.5'
  hide: part
- id: max_offset_ppm
  label: Largest carrier offset (ppm)
  category: Timing
  dtype: real
  default: '6'
  hide: part
- id: retries
  label: Retries
  category: Timing
  dtype: int
  default: '16'
  hide: part
- id: timeout
  label: 'File timeout (s; 0: none)'
  category: Timing
  dtype: real
  default: '30'
  hide: part

value: |-
  ${ dam.RadioLink(
      frequency=frequency, antennas=antennas, taps=taps, pilots=pilots,
      frame_symbols=frame_symbols, modulation=modulation, estimator=estimator,
      beamformer=beamformer, snr_db=snr_db, symbol_rate=symbol_rate, channel=channel,
      paths=paths, delays=delays, lead=lead, variable=variable, axes=axes,
      frequency_step=frequency_step, pilot=pilot, rolloff=rolloff, threshold=threshold,
      max_taps=max_taps, sparsity=sparsity, uplink_dbm=uplink_dbm,
      downlink_dbm=downlink_dbm, seed=seed, sps=sps, amplitude=amplitude,
      lead_time=lead_time, max_csi_age=max_csi_age, max_offset_ppm=max_offset_ppm,
      retries=retries, timeout=timeout) }

asserts:
- ${ 1 <= antennas <= 64 }
- ${ 1 <= taps <= 256 }
- ${ 16 <= pilots <= 4096 }
- ${ 0.2 <= rolloff <= 1 }
- ${ 2 <= sps <= 16 }
- ${ frequency > 0 }
- ${ amplitude > 0 }
- ${ 1e-4 <= lead_time <= 10 }
- ${ max_csi_age > lead_time }
- ${ max_offset_ppm * 1e-6 * frequency <= 0.1 * symbol_rate }
- ${ retries >= 0 }
- ${ frame_symbols is None or frame_symbols >= 1 }
- ${ 0 <= threshold <= 1 }
- ${ paths >= 1 }
- ${ symbol_rate > 0 }
- ${ seed >= 0 }
- ${ estimator in ('bomp', 'omp', 'ls', 'refined') }
- ${ beamformer in ('zf', 'mrt', 'mmse', 'robust') }
- ${ max_taps is None or max_taps >= 1 }
- ${ sparsity is None or 1 <= sparsity <= min(taps, pilots) }

# Keywords are quoted because GRC rewrites any bare word that is also a variable's name.
templates:
  imports: from gnuradio import dam
  var_make: |-
    self.${id} = ${id} = dam.RadioLink(**{
        'frequency': ${frequency}, 'antennas': ${antennas}, 'taps': ${taps},
        'pilots': ${pilots}, 'frame_symbols': ${frame_symbols}, 'modulation': ${modulation},
        'estimator': ${estimator}, 'beamformer': ${beamformer}, 'snr_db': ${snr_db},
        'symbol_rate': ${symbol_rate}, 'channel': ${channel}, 'paths': ${paths},
        'delays': ${delays}, 'lead': ${lead}, 'variable': ${variable}, 'axes': ${axes},
        'frequency_step': ${frequency_step}, 'pilot': ${pilot}, 'rolloff': ${rolloff},
        'threshold': ${threshold}, 'max_taps': ${max_taps}, 'sparsity': ${sparsity},
        'uplink_dbm': ${uplink_dbm}, 'downlink_dbm': ${downlink_dbm}, 'seed': ${seed},
        'sps': ${sps}, 'amplitude': ${amplitude}, 'lead_time': ${lead_time},
        'max_csi_age': ${max_csi_age}, 'max_offset_ppm': ${max_offset_ppm},
        'retries': ${retries}, 'timeout': ${timeout}})

documentation: |-
  The settings of a timed TDD link through radios, stated once. Put this block's ID in the
  Link field of the radio blocks, and use the same values at both ends.

  Set the radio's sample rate to ID.sample_rate and its frequency to ID.frequency.

  Lead time is how early a burst must reach the radio; raise it if bursts are late.

file_format: 1
