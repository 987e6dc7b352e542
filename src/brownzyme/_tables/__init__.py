"""The read-only tables that planning hands to the particle engines, and the columns of the tallies that come back.

A population is the molecules of one species in one compartment. A location is where a population lives: a compartment
or a surface. Its measure is its volume in µm³, or in two dimensions its area in µm². Lengths are in µm. An index of -1
stands for none. A pair of fields such as `factors` and `factors_end` gives a run of rows in the table of that name.
"""
