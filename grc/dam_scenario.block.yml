id: dam_scenario
label: DAM Scenario
category: '[DAM]'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas (M)
  dtype: int
  default: '64'
- id: taps
  label: Taps (K)
  dtype: int
  default: '50'
- id: pilots
  label: Pilots (N)
  dtype: int
  default: '30'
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
  dtype: raw
  default: '10'
- id: symbol_rate
  label: Symbol rate (Hz)
  category: Advanced settings
  dtype: real
  default: 100e6
  hide: part
- id: channel
  label: 'File (empty: random paths)'
  category: Channel
  dtype: file_open
  default: ''
  hide: part
- id: paths
  label: Random paths (L)
  category: Channel
  dtype: int
  default: '5'
  hide: part
- id: delays
  label: Random delays
  category: Channel
  dtype: raw
  default: '''off-grid'''
  options: ['''off-grid''', '''on-grid''']
  option_labels: [off-grid, on-grid]
  hide: part
- id: lead
  label: 'First path at tap (None: 3)'
  category: Channel
  dtype: raw
  default: None
  hide: part
- id: variable
  label: Variable in the file
  category: Channel
  dtype: string
  default: ''
  hide: part
- id: axes
  label: Axes of the variable
  category: Channel
  dtype: string
  default: ''
  hide: part
- id: frequency_step
  label: Frequency step (Hz, or None)
  category: Channel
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
- id: noise_dbm
  label: Noise power (dBm)
  category: Advanced settings
  dtype: real
  default: '-94'
  hide: part
- id: estimate_noise
  label: Estimate the noise
  category: Advanced settings
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

value: |-
  ${ dam.Scenario(
      antennas=antennas, taps=taps, pilots=pilots, frame_symbols=frame_symbols,
      modulation=modulation, estimator=estimator, beamformer=beamformer, snr_db=snr_db,
      symbol_rate=symbol_rate, channel=channel, paths=paths, delays=delays, lead=lead,
      variable=variable, axes=axes, frequency_step=frequency_step, pilot=pilot,
      rolloff=rolloff, threshold=threshold, max_taps=max_taps, sparsity=sparsity,
      uplink_dbm=uplink_dbm, downlink_dbm=downlink_dbm, seed=seed, noise_dbm=noise_dbm,
      estimate_noise=estimate_noise) }

asserts:
- ${ 1 <= antennas <= 1024 }
- ${ 1 <= taps <= 4096 }
- ${ 1 <= pilots <= 16384 }
- ${ 0 <= rolloff <= 1 }
- ${ snr_db in (None, float('inf')) or -100 <= snr_db <= 200 }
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
    self.${id} = ${id} = dam.Scenario(**{
        'antennas': ${antennas}, 'taps': ${taps}, 'pilots': ${pilots},
        'frame_symbols': ${frame_symbols}, 'modulation': ${modulation},
        'estimator': ${estimator}, 'beamformer': ${beamformer}, 'snr_db': ${snr_db},
        'symbol_rate': ${symbol_rate}, 'channel': ${channel}, 'paths': ${paths},
        'delays': ${delays}, 'lead': ${lead}, 'variable': ${variable}, 'axes': ${axes},
        'frequency_step': ${frequency_step}, 'pilot': ${pilot}, 'rolloff': ${rolloff},
        'threshold': ${threshold}, 'max_taps': ${max_taps}, 'sparsity': ${sparsity},
        'uplink_dbm': ${uplink_dbm}, 'downlink_dbm': ${downlink_dbm}, 'seed': ${seed},
        'noise_dbm': ${noise_dbm}, 'estimate_noise': ${estimate_noise}})
  callbacks:
  - |-
    self.set_${id}(dam.Scenario(**{
        'antennas': ${antennas}, 'taps': ${taps}, 'pilots': ${pilots},
        'frame_symbols': ${frame_symbols}, 'modulation': ${modulation},
        'estimator': ${estimator}, 'beamformer': ${beamformer}, 'snr_db': ${snr_db},
        'symbol_rate': ${symbol_rate}, 'channel': ${channel}, 'paths': ${paths},
        'delays': ${delays}, 'lead': ${lead}, 'variable': ${variable}, 'axes': ${axes},
        'frequency_step': ${frequency_step}, 'pilot': ${pilot}, 'rolloff': ${rolloff},
        'threshold': ${threshold}, 'max_taps': ${max_taps}, 'sparsity': ${sparsity},
        'uplink_dbm': ${uplink_dbm}, 'downlink_dbm': ${downlink_dbm}, 'seed': ${seed},
        'noise_dbm': ${noise_dbm}, 'estimate_noise': ${estimate_noise}}))

documentation: |-
  The settings of a simulated link, stated once. Put this block's ID in the Scenario field of
  every other DAM block.

  The defaults are the paper's. Symbols a frame counts data symbols; None fills a block of
  100,000. SNR, downlink power, estimator, beamformer and their options can follow a GUI
  control while the flowgraph runs; sizes cannot.

  Uplink SNR is per antenna, and each channel is scaled to reach it. None keeps a file's own
  path loss, and float('inf') removes the noise.

  The file may hold paths, taps or frequency responses. The name munich gives the ray-traced
  links that come with gr-dam.

file_format: 1
