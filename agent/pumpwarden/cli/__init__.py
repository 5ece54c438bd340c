"""Thin commands: arguments in, tables out."""
