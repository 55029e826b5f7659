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
  help:
    template: |
      usage: jaxbeam ${hydra.job.config_name} [key=value ...]     (-m key=a,b sweeps)

      Groups, chosen with group=option:

      $APP_CONFIG_GROUPS
      Settings, changed with key=value and explained in docs/configuration.md:

      $CONFIG
