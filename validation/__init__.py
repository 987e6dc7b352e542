"""Studies that hold Brownzyme to answers from outside its particle engines. `python -m validation` runs them."""
