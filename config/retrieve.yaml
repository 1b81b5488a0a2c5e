# Settings for one granule: birra retrieve L1B -o OUT.nc --config config/retrieve.yaml
# Every key is optional, and docs/configuration.md lists them all. Paths count from this file's folder.

preset: default          # or clear-sky or paper; the keys below beat the preset, and flags beat them

met: auto                # the orbit's file beside the granule; or a file, or standard
co2_prior: auto          # the orbit's L2CPr file if there is one; or a file, ppm, or climatology
# abp: none                      # ignore the orbit's L2ABP cloud screen
# lines: [co2.par, h2o.par]      # HITRAN, HAPI or ABSCO; downloaded if left out
# line_shape: voigt              # without line mixing
# solar: l2_solar_model.h5
# calibration: oco2.nc           # from birra calibrate, with the same settings

mode: frame              # or sounding, where footprints may truly differ, as near a plume
save_spectra: true       # birra plot can then draw the fit

windows:
  weak_co2:
    degree: 2            # of the reflectivity polynomial
    wavenumbers: [6185, 6255]
  strong_co2:
    degree: 3
    samples: [100, 908]  # counted from 1, inclusive
    # cross_section_scale: 0.9875   # NASA's factor, for its ABSCO tables alone

select:
  max_solar_zenith: 70
  min_snr: 50
  # surface: land
  # operation_modes: [target, area]
  # bbox: [110, -45, 155, -10]   # west, south, east, north

screening:
  # prescreen: false             # fit obvious cloud too, and flag it
  co2_ratio: [0.96, 1.08]        # weak over strong band; cloud raises it
