"""How the kernels are declared, compiled in separate parts, cached and called."""
