"""The reader, in four stages: `cells`, `roles`, `measurements` and `lens`.

Each stage imports only from earlier ones, and from the vocabulary in this folder.
"""
