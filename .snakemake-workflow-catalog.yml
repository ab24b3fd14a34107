usage:
  mandatory-flags:
    desc: Name a dataset folder or a sample sheet as `input`, in config/config.yaml or with --config.
    flags: --config input=PATH
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
