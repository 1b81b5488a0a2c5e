"""The run of one granule, from its files to its product. Internal. Start reading at `granule.run_granule`.

api           is the public function `retrieve`.
granule       holds the sequence of a run: open, check, set up, retrieve and write.
inputs        finds and opens the granule's ancillary files.
id_list       reads a list of sounding ids.
spectroscopy  chooses the lines and the solar spectrum, and downloads them if need be.
calibration   reads the calibration, and refuses one that does not hold for the run.
frame_range   reads one range of frames, selects and prescreens its soundings, and hands them to the retrieval.
workers       spreads the frame ranges over threads or processes.
warnings      tells the user of what may make the result other than expected.
"""
