"""Turns a model into the tables that the particle engine runs.

`mechanism.py` is the way through. The forecast says what the run will roughly do (`forecast/`). Each rate law becomes a
reaction channel (`laws/`), and each channel gets a kind of reaction (`reactions/`). The step follows from those
(`timestep/`), and then the motion policy of each population (`motion.py`), the engine (`cost.py`) and the tables
(`tables/`).
"""
