"""Users' files become a case, with every fault found at once.

Start with `case_folder.py`, which reads case.toml and calls the reader of each file that it names.
`tables/` reads and writes all tables, `grids/` reads networks, `published/` is the `import`
command, and `examples/` is `init`.
"""
