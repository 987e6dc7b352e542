"""One class for each kind of reaction. It owns its radius, its corrections, its error estimates and its table row.

    ReactionKind                      kind.py             what the rest of planning may ask of any of them
      Unimolecular                    unimolecular.py     one partner or none; events are proposed at random times
        WellMixed                     well_mixed.py       the same, with a rate that follows counts
      Encounter                       kind.py             tested once in each time step
        Pair                          pair.py             two molecules must meet
          VolumePair                  volume_pair.py      both are in a volume: Smoluchowski's sphere
            LigandReceptor            ligand_receptor.py  one is on a surface: a hemisphere
          SurfacePair                 surface_pair.py     both are on a surface: a disc
          SensorPair                  sensor_pair.py      both survive, so that nothing is depleted
        Adsorption                    adsorption.py       a molecule must meet a surface: a layer

`LigandReceptor` and `Adsorption` are also a `SurfaceSink` (competition.py), since they compete for their ligand.
`classify.py` gives each reaction channel its kind. The kernels are in `_engines/particles/reactions`.
"""
