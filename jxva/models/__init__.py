"""The cross-asset model: its calibration and its exact simulation."""
