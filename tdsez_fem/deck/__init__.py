"""TDSE-Z's decks in, TDSE-Z's files out. Their conventions end here: below is the plain library.

`text`, `keys`, `values`, `dialect` and `settings` read a deck. `knots`, `initial`, `fields`,
`dressing`, `geometry` and `job` translate it. `running` runs it, and `export`, `dipole_matrix` and
`tools` write the files that TDSE-Z's clients expect.
"""
