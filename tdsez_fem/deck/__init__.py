"""TDSE-Z's decks in, TDSE-Z's files out. Their conventions end here: below is the plain library.

`text`, `keys`, `values`, `dialect`, `settings` and `flags` read a deck and its command line.
`knots`, `initial`, `fields`, `dressing`, `geometry`, `sizing` and `job` translate it. `running`
runs it, with `levels` and `checkpointing`. `export`, `dipole_matrix` and `tools` write the files
that TDSE-Z's clients expect.
"""
