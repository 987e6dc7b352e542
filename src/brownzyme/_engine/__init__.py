"""The particle engines. Each record of their state is defined by the module that owns it."""
