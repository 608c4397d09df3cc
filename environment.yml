# GNU Radio and what gr-dam needs, for conda, mamba or micromamba. See docs/guides/getting-started.md.
name: gr-dam
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.10
  - gnuradio=3.10
  # Later builds are for Qt 6, and abort every flowgraph that has a QT sink.
  - qwt=6.3.0=*_0
  - cxx-compiler
  - cmake
  - ninja
  - pip
  - pybind11>=2.12
  - scipy
  - matplotlib-base
  - h5py
  - threadpoolctl
  - tqdm
