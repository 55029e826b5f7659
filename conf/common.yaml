# Every command writes its own folder, so Hydra leaves no files or logs of its own.
defaults:
  - _self_

hydra:
  output_subdir: null
  run:
    dir: .
  job:
    chdir: false
  job_logging:
    root:
      handlers: []
      level: WARNING
    handlers:
      file:
        delay: true
