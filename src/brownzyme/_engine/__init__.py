"""The compiled particle engines. They read numeric tables, so a new model compiles nothing."""
