# conda env create --file envs/environment.yaml && conda activate brainloom && pip install .
name: brainloom
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python >=3.11
  - pip
  - dipy >=1.10
  - gemmi >=0.7
  - h5py >=3.10
  - infomap >=2.8
  - jinja2 >=3.1
  - lazy-loader >=0.4
  - matplotlib-base >=3.9
  - mne-base >=1.9
  - mne-bids >=0.16
  - mrcfile >=1.5
  - nibabel >=5.3
  - nilearn >=0.13
  - numba >=0.61
  - numpy >=2.0
  - openpyxl >=3.1
  - pydantic >=2.9,<3
  - python-isal >=1.6
  - pytorch >=2.6
  - pywavelets >=1.7
  - pyyaml >=6.0
  - scikit-learn >=1.6
  - scipy >=1.15
  - snakemake-executor-plugin-slurm >=2.8,<3
  - snakemake-minimal >=9.27,<10
  - starfile >=0.5
  - threadpoolctl >=3.5
