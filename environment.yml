# gtbkg beside the Fermitools. NOT TESTED: only gt tools built from source have been run with it.
# From this directory: conda env create -f environment.yml
name: fermi-gtbkg
channels:
  - conda-forge
  - fermi
dependencies:
  - fermitools
  - python>=3.11
  - astropy>=6.1
  - astropy-healpix
  - charset-normalizer
  - matplotlib
  - numba
  - python-dateutil
  - regions
  - scipy
  - threadpoolctl
  - tqdm
  # GtApp runs every tool through the time program.
  - time
  - pip
  - pip:
      - .
