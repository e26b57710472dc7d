"""Compiled programs, kept on disk so that later processes need not compile them again."""
