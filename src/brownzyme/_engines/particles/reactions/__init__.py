"""The reactions of one step, with one module for each kind of reaction.

`events` runs through the step. The events of `well_mixed` and `unimolecular` channels are proposed at random times. The
kinds of `encounters` are tested once in each step: `volume_pair`, `sensor_pair`, `ligand_receptor`, `surface_pair` and
`adsorption`. Their radii and corrections come from the modules of the same names in `_planning/reactions`.
"""
