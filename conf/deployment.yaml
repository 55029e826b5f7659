# What every command with a site shares. See docs/sites.md and docs/hardware.md.
bs: null # 2, or what the site's file holds
antennas: null # 16, or what the site's file holds; a list gives each BS its own

hardware: # errors are normal, with these standard deviations
  phase_error_deg: 0.0
  gain_error_db: 0.0
  position_error: 0.0 # wavelengths, along each axis
  dead_elements: 0 # at each BS
  seed: 0
  response: null # a CSV file of the array's measured response, or one for each BS

link: # setting any of these replaces normalized levels
  bs_power_dbm: null # then 30
  user_power_dbm: null # then 10
  bandwidth_mhz: null # then 50
  noise_figure_db: null # then 7
